"""What every format has in common: an array not yet loaded, the size limit, and errors."""

import errno
import math
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from typing import Any, TypeAlias

import numpy as np

from ..errors import CSSDError, InputError, MissingExtraError, TooLargeError
from ..tensor import Array

PathLike: TypeAlias = str | os.PathLike[str]

MAX_SAMPLES = 2**27
MAX_FRAMES = 10**6


@dataclass(frozen=True)
class Stored:
    """An array in an open file, known so far by its header alone."""

    name: str
    shape: tuple[int, ...]
    sample_bytes: float
    load: Callable[[], Any]
    part: Callable[[int, int], Array] | None = None
    """Takes an axis and an index, and loads that slice alone."""
    frame_axis: int = 0
    sparse: bool = False
    maybe_colour: bool = False
    """The format cannot say whether a short last axis holds colours."""
    verify: Callable[[], None] | None = None
    """Tests a checksum that covers the whole array, which `part` would not see."""
    note: str | None = None
    """A guess that the reader had to make, to be given as a warning."""


def squeezed(shape: Sequence[int]) -> tuple[int, ...]:
    """Return ``shape`` without its axes of length 1."""
    return tuple(int(n) for n in shape if n != 1) or (1,)


def shape_text(shape: Sequence[int]) -> str:
    """Return a shape as people write it."""
    return " × ".join(map(str, shape)) or "1"


def listing(choices: Sequence[str]) -> str:
    """Return the choices for a message, cut short if there are very many."""
    more = f" and {len(choices) - 20} more" if len(choices) > 20 else ""
    return ", ".join(choices[:20]) + more


def refuse_oversized(shape: Sequence[int]) -> None:
    """Raise if an array of this shape is too large to load."""
    if (count := math.prod(map(int, shape))) > MAX_SAMPLES:
        raise TooLargeError(
            f"{shape_text(shape)} samples would need {count * 8 / 2**30:.3g} GiB, and the limit is "
            f"{MAX_SAMPLES:,} samples at a time. Crop the data, or read a stack frame by frame"
        )


def extra(module: str, purpose: str) -> Any:
    """Import a module of the ``formats`` extra."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(purpose, "formats") from error


@contextmanager
def reading(where: object) -> Iterator[None]:
    """Turn whatever a decoder raises into an `InputError` that starts with ``where``."""
    try:
        # Decoders warn about metadata that is never used here.
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError as error:
        raise type(error)(f"{where}: {error}") from error.__cause__
    except CSSDError:
        raise
    except MemoryError as error:
        raise TooLargeError(f"{where}: the data does not fit in memory") from error
    except FileNotFoundError as error:
        raise InputError(f"{where}: no such file or folder") from error
    except Exception as error:  # On damaged bytes, decoders raise nearly every built-in type.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise InputError(f"{where}: cannot be read ({error.strerror})") from error
        cause = str(error)[:200] or type(error).__name__
        raise InputError(f"{where}: the file is truncated or damaged ({cause})") from error


def grey(pixels: Array) -> Array:
    """Reduce a last axis of grey-alpha, RGB or RGBA to luma; transparent pixels become NaN."""
    channels = pixels.shape[-1]
    values = pixels[..., 0].astype(np.float64)
    if channels >= 3:
        # The BT.601 weights, arranged so that equal channels give their value exactly.
        values += 0.587 * (pixels[..., 1] - values) + 0.114 * (pixels[..., 2] - values)
    if channels in (2, 4) and pixels[..., -1].any():
        values[pixels[..., -1] == 0] = np.nan
    return values
