"""A guard for the steps that multiply in single precision."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np


@contextmanager
def single_precision() -> Iterator[None]:
    """Ignore the "invalid value" flag, which BLAS can raise on a correct product.

    OpenBLAS's AVX-512 kernel for five float32 columns also adds lanes that it never wrote, and
    then drops them, so the flag depends on what the stack held. Overflow still warns.
    """
    with np.errstate(invalid="ignore"):
        yield
