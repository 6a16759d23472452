"""One frame's measurements, whether they come from an array, a file or a signal."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .._checks import real_array
from .._threads import one_thread
from ..errors import InputError
from ..tensor import Array, mode_products


@dataclass(frozen=True, eq=False)
class Measured:
    """Measurements, a bound on their rounding, and the samples that must not be flagged."""

    y: Array
    quantisation_error: float = 0.0
    missing: Array | None = None


def measured(frame: Any) -> Measured:
    """Convert an array of measurements, or a frame of a measurement file."""
    if hasattr(frame, "quantisation_error"):
        return Measured(frame.y, frame.quantisation_error, frame.missing)
    return Measured(frame)


@dataclass(frozen=True, eq=False)
class MeasuredSignals:
    """Signals, each measured when it is asked for. They are arrays, or read from files."""

    signals: Any
    shape: tuple[int, ...]
    matrices: Sequence[Array] | None

    def __len__(self) -> int:
        return len(self.signals)

    @one_thread
    def __getitem__(self, index: int) -> Measured:
        signal = self.signals[index]
        missing = getattr(signal, "missing", None)
        values = real_array(getattr(signal, "values", signal), "the frame")
        if values.shape != tuple(self.shape):
            raise InputError(
                f"its shape is {values.shape}, but the sequence's is {tuple(self.shape)}; "
                "decompose it on its own"
            )
        y = values if self.matrices is None else mode_products(self.matrices, values)
        return Measured(y, 0.0, missing)
