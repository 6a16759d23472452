"""Detection frame by frame, with one model and in bounded memory.

Sensing is linear, so the difference of two frames' measurements measures their difference. A
scene that is not smooth in space but changes slowly can thus be removed without being seen.
"""

import math
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import islice, pairwise
from typing import Any

import numpy as np

from .._checks import integer, squarable
from .._threads import one_thread
from ..errors import CSSDError, InputError
from ..model import Model
from ..parallel import check_workers, parallel_map
from ..tensor import Array
from ._frames import Measured, MeasuredSignals, measured
from .choice import ModelChoice, choose_model
from .detector import detect
from .pipeline import DEFAULT_KIND, default_sensing
from .result import Detection

__all__ = ["FrameResult", "choose_sequence_model", "decompose_sequence", "detect_sequence"]

_SAMPLED = 5
"""The bases are chosen from this many frames, spread over the sequence."""
_SAMPLES_IN_FLIGHT = 2**22
"""Each worker's queue holds frames with about this many samples in all."""


@dataclass(frozen=True, eq=False)
class FrameResult:
    """What became of one frame.

    Attributes
    ----------
    index : int
    detection : Detection or None
        None if the frame failed, or if no earlier frame could serve as its reference.
    error : str or None
        Why the frame failed.
    """

    index: int
    detection: Detection | None = None
    error: str | None = None


def detect_sequence(
    model: Model,
    frames: Any,
    *,
    reference: int = 0,
    rolling: bool = False,
    start: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    **options: Any,
) -> Iterator[FrameResult]:
    """Run `detect` on each frame's measurements, lazily and in order.

    A frame that cannot be read or solved gives a result with an ``error``, and the rest go on.

    Parameters
    ----------
    model : Model
    frames : sequence
        Arrays of measurements, or the file that `cssd_cvx.io.open_measurements` opened.
    reference : int
        Subtract the mean measurements of up to this many earlier frames: the sequence's first,
        or with ``rolling`` the latest. ``smooth`` and ``anomaly`` are then changes from that
        mean, and the first frame has no detection.
    rolling : bool
    start : int
        The first frame to solve. Its reference is the same as in a run from frame 0.
    jobs, scheduler
        As in `cssd_cvx.parallel.parallel_map`.
    **options
        As in `detect`.

    Examples
    --------
    >>> from cssd_cvx.synthetic import workload
    >>> w = workload("1d")
    >>> [r.error is None for r in detect_sequence(w.model, [w.y, w.y[:7], w.y])]
    [True, False, True]
    """
    _check_reference(reference, rolling)
    start = integer(start, "start", 0)
    with warnings.catch_warnings(action="ignore"):
        # A bad option is one error now, and not a failure of every frame.
        detect(model, np.zeros(model.measurement_shape), **options)
    results = parallel_map(
        partial(_detect_frame, model, options),
        _tasks(frames, model.measurement_shape, reference, rolling, start),
        jobs=jobs,
        scheduler=scheduler,
        window=min(max(_SAMPLES_IN_FLIGHT // math.prod(model.signal_shape), 2), 16),
    )
    return (_with_model(result, None, model) for result in results)


def choose_sequence_model(
    A: Any,
    shape: Sequence[int],
    frames: Any,
    *,
    reference: int = 0,
    rolling: bool = False,
    **bases: Any,
) -> ModelChoice:
    """Run `choose_model` on a few frames, and take the most knots and the median spacing.

    ``frames``, ``reference`` and ``rolling`` are as in `detect_sequence`; ``knots=`` and
    ``spacing=`` as in `choose_model`.
    """
    _check_reference(reference, rolling)
    sizes = tuple(n if a is None else a.shape[0] for a, n in _axes(A, shape))
    choices, failure = [], ""
    cuts = [step * len(frames) // _SAMPLED for step in range(_SAMPLED + 1)]
    for start, stop in pairwise(cuts):
        tasks = _tasks(frames, sizes, reference, rolling, start, quiet=True)
        for _, task in islice(tasks, stop - start):
            if isinstance(task, Measured):
                y = task.y
                choice = choose_model(A, shape, y, **bases)
                choices.append((choice.knots, choice.spacing))
                break
            failure = failure or task or ""
    if not choices:
        need = "a reference needs two usable frames" if reference else "no frame is usable"
        raise InputError(f"{need}: {failure}" if failure else need)
    # One model must fit every frame, and a background too stiff for some would be flagged there.
    knots = max((knots for knots, _ in choices), key=math.prod)
    # One frame's speck must not set a spacing so fine that large anomalies are no longer sparse.
    spacing = sorted((spacing for _, spacing in choices), key=math.prod)[(len(choices) - 1) // 2]
    return choose_model(A, shape, y, knots=knots, spacing=spacing)


def decompose_sequence(
    signals: Any,
    ratio: float = 0.08,
    seed: int = 0,
    *,
    kind: str = DEFAULT_KIND,
    knots: int | Sequence[int] | None = None,
    spacing: int | Sequence[int] | None = None,
    reference: int = 0,
    rolling: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    **options: Any,
) -> Iterator[FrameResult]:
    """Compress each frame with the same matrices, choose one model, and run `detect_sequence`.

    ``signals`` is an array whose first axis counts the frames, a list of arrays, or what
    `cssd_cvx.io.open_frames` opened. The rest is as in `decompose` and `detect_sequence`.

    Examples
    --------
    >>> random = np.random.RandomState(0)
    >>> video = random.rand(40, 40) + 0.01 * random.randn(6, 40, 40)  # a rough, still scene
    >>> video[5, 10:15, 20:25] += 1
    >>> *_, last = decompose_sequence(video, ratio=0.3, reference=4)
    >>> int(last.detection.labels[12, 22])
    1
    """
    check_workers(jobs, scheduler)
    if len(signals) == 0:
        raise InputError("signals has no frames")
    if hasattr(signals, "names"):
        shape = signals.shape
    else:
        shape = np.shape(getattr(signals[0], "values", signals[0]))
    if not shape:
        raise InputError("signals needs one axis for the frames and at least one more")
    A = default_sensing(shape, ratio, seed, kind)
    frames = MeasuredSignals(signals, shape, A)
    history: dict[str, Any] = {"reference": reference, "rolling": rolling}
    choice = choose_sequence_model(A, shape, frames, knots=knots, spacing=spacing, **history)
    return detect_sequence(
        choice.model, frames, jobs=jobs, scheduler=scheduler, **history, **options
    )


def _check_reference(reference: int, rolling: bool) -> None:
    if integer(reference, "reference", 0) == 0 and rolling:
        raise InputError("rolling needs reference, the number of earlier frames to average")


def _axes(A: Any, shape: Sequence[int]) -> Iterator[tuple[Any, int]]:
    matrices = A if isinstance(A, list | tuple) else [A] * len(shape)
    if len(matrices) != len(shape):
        raise InputError(f"A needs one matrix for each of the {len(shape)} axes")
    return zip(matrices, shape, strict=True)


def _read(frames: Any, index: int, sizes: tuple[int, ...], quiet: bool) -> Measured | str:
    """Return a frame, or why there is none. ``quiet`` is for one that is read again later."""
    try:
        if quiet:
            with warnings.catch_warnings(action="ignore"):
                return _read(frames, index, sizes, False)
        frame = measured(frames[index])
        return replace(frame, y=squarable(frame.y, sizes, "y"))
    except CSSDError as error:
        return str(error)


def _tasks(
    frames: Any,
    sizes: tuple[int, ...],
    reference: int,
    rolling: bool,
    start: int,
    quiet: bool = False,
) -> Iterator[tuple[int, Measured | str | None]]:
    """Yield each frame less its reference; or why it failed; or None if it has no reference."""
    history: deque[Measured] = deque(maxlen=reference)
    for index in reversed(range(start)) if rolling else range(start):
        if len(history) == reference:
            break
        if isinstance(frame := _read(frames, index, sizes, True), Measured):
            history.insert(0 if rolling else len(history), frame)
    mean = _mean(history)
    for index in range(start, len(frames)):
        frame = _read(frames, index, sizes, quiet)
        if isinstance(frame, str) or not reference:
            yield index, frame
            continue
        yield index, None if mean is None else _difference(frame, mean)
        if rolling or len(history) < reference:
            history.append(frame)
            mean = _mean(history)


def _mean(frames: Sequence[Measured]) -> Measured | None:
    if not frames:
        return None
    return Measured(
        reduce(np.add, [frame.y for frame in frames]) / len(frames),
        sum(frame.quantisation_error for frame in frames) / len(frames),
        reduce(_either, [frame.missing for frame in frames]),
    )


def _difference(frame: Measured, mean: Measured) -> Measured:
    # The errors add by the triangle inequality. A gap filled in the reference is a false change.
    error = frame.quantisation_error + mean.quantisation_error
    return Measured(frame.y - mean.y, error, _either(frame.missing, mean.missing))


def _either(first: Array | None, second: Array | None) -> Array | None:
    if first is None or second is None:
        return second if first is None else first
    return first | second


@one_thread
def _detect_frame(
    model: Model, options: dict[str, Any], task: tuple[int, Measured | str | None]
) -> FrameResult:
    index, frame = task
    if not isinstance(frame, Measured):
        return FrameResult(index, error=frame)
    own = {
        "ignore": _either(frame.missing, options.get("ignore")),
        "measurement_error": frame.quantisation_error + options.get("measurement_error", 0.0),
    }
    try:
        found = detect(model, frame.y, **{**options, **own})
    except (CSSDError, np.linalg.LinAlgError) as error:
        return FrameResult(index, error=str(error))
    # The caller has the model; a worker need not send a copy back with every frame.
    return _with_model(FrameResult(index, found), model, None)


def _with_model(result: FrameResult, old: Any, new: Any) -> FrameResult:
    if (found := result.detection) is None:
        return result
    if found.solution.model is old:
        found = replace(found, solution=replace(found.solution, model=new))
    return replace(result, detection=replace(found, model=new))
