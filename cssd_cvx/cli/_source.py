"""Whatever INPUT is, it becomes named frames with their sensing."""

import math
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .. import io
from ..detection import DEFAULT_KIND, default_sensing
from ..detection._frames import MeasuredSignals
from ..errors import InputError
from ..io._stored import refuse_oversized
from ..model import Model
from ..sensing import KINDS, measurement_shape, random_state
from ..tensor import Array
from ._options import DEFAULT_RATIO
from ._words import by, printable


@dataclass(frozen=True)
class Sensor:
    """The options that say what to read and how to measure it; None is an option not given."""

    ratio: float | None
    seed: int | None
    kind: str | None
    variable: str | None
    axis: int | None
    tensor: bool
    labels: str | None = None
    decimal: str | None = None


@dataclass(frozen=True, eq=False)
class Source:
    """An opened input. ``signals`` is None for a measurement file."""

    path: Path
    is_sequence: bool
    names: tuple[str, ...]
    shape: tuple[int, ...]
    sizes: tuple[int, ...]
    matrices: Sequence[Array] | None
    sensing: dict[str, Any]
    signals: Any
    frames: Any
    read: Sequence[dict[str, Any]] = ()
    positions: tuple[Array | None, ...] | None = None

    @property
    def title(self) -> str:
        """The input's name, for a picture."""
        return printable(Path(os.path.abspath(self.path)).name)

    def picture(self, index: int) -> Array | None:
        """Return a frame's samples, with NaN where they are missing, if they are known."""
        if self.signals is None:
            return None
        signal = self.signals[index]
        return np.where(False if signal.missing is None else signal.missing, np.nan, signal.values)

    def to_dict(self) -> dict[str, Any]:
        """Return the report's entry on the input."""
        entry: dict[str, Any] = {"path": str(self.path), "read": list(self.read)}
        if self.signals is None:
            for key in ("bits", "file_bytes", "raw_bytes"):
                entry[key] = getattr(self.frames, key)
        return entry


@contextmanager
def open_source(path: Path, sensor: Sensor) -> Iterator[Source]:
    """Open a signal, a stack, a folder or a measurement file."""
    if io.is_measurement_file(path):
        yield _measurements(path, sensor)
        return
    ratio = DEFAULT_RATIO if sensor.ratio is None else sensor.ratio
    kind = DEFAULT_KIND if sensor.kind is None else sensor.kind
    seed = sensor.seed or 0
    # A bad ratio or seed is refused before a long read.
    measurement_shape((1,), ratio)
    random_state(seed)
    if kind not in KINDS:
        raise InputError(f"--kind must be one of {', '.join(KINDS)}, not {kind!r}")
    if sensor.axis is not None and (sensor.tensor or path.is_dir()):
        raise InputError("--axis picks the frames of one file, so not with --tensor or a folder")

    with ExitStack() as resources:
        with io.inputs_read() as read:
            signals, is_sequence = _signals(path, sensor, resources)
        names = signals.names if is_sequence else (path.name,)
        shape = signals.shape if is_sequence else signals[0].values.shape
        A = default_sensing(shape, ratio, seed, kind)
        sizes = shape if A is None else tuple(map(len, A))
        sensing = {"kind": kind if A else None, "seed": seed if A else None}
        measured = MeasuredSignals(signals, shape, A)
        yield Source(path, is_sequence, names, shape, sizes, A, sensing, signals, measured, read)


def _signals(path: Path, sensor: Sensor, resources: ExitStack) -> tuple[Any, bool]:
    """Return the frames of a sequence or a list of one signal, and which of the two it is."""
    how = {"variable": sensor.variable, "labels": sensor.labels, "decimal": sensor.decimal}
    if sensor.tensor and not path.is_dir():
        return [io.read_signal(path, **how)], False
    frames = resources.enter_context(io.open_frames(path, axis=sensor.axis, **how))
    return (frames, True) if frames.is_stack and not sensor.tensor else ([_stacked(frames)], False)


def refuse_replacing_input(path: Path, outputs: Iterable[Path]) -> None:
    """Raise if an output is the input, which not even --force allows."""
    for output in outputs:
        if path.exists() and output.exists() and output.samefile(path):
            raise InputError(f"{output} is the input itself. Write the results elsewhere")


def refuse_if_blind(model: Model) -> None:
    """Raise if no anomaly could show, since "no region" would then be a false all-clear."""
    if model.background_rank >= math.prod(model.measurement_shape):
        raise InputError(
            f"the background alone can fit any {by(model.measurement_shape)} measurements, so no "
            "anomaly could show. Raise --ratio, or lower --knots"
        )


def _measurements(path: Path, sensor: Sensor) -> Source:
    given = [
        f"--{name}"
        for name, value in vars(sensor).items()
        if value is not None and value is not False
    ]
    if given:
        raise InputError(
            f"{path} is already measured, so {', '.join(given)} cannot apply. "
            "Such options belong to `cssd compress`"
        )
    file = io.open_measurements(path)
    sensing = {"kind": file.kind, "seed": file.seed}
    return Source(
        path,
        file.is_sequence,
        file.names,
        file.shape,
        file.sizes,
        file.matrices,
        sensing,
        None,
        file,
    )


def _stacked(frames: io.Frames) -> io.Signal:
    """Read a folder as one tensor."""
    with frames:
        if len(frames) == 1:
            return frames[0]
        shape = (len(frames), *frames.shape)
        refuse_oversized(shape)
        values, missing, raw_bytes = np.empty(shape), np.zeros(shape, bool), 0
        for index, name in enumerate(frames.names):
            frame = frames[index]
            if frame.values.shape != frames.shape:
                raise InputError(
                    f"--tensor needs frames of one shape, {frames.shape}, "
                    f"but {name} has {frame.values.shape}"
                )
            values[index] = frame.values
            missing[index] = False if frame.missing is None else frame.missing
            raw_bytes += frame.raw_bytes
    return io.Signal(values, missing if missing.any() else None, raw_bytes)
