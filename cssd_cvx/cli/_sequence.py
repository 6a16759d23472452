"""`cssd decompose` on a sequence."""

import math
import warnings
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from .. import io
from ..detection.sequences import choose_sequence_model, detect_sequence
from ..errors import CSSDError, CSSDWarning, InputError
from ..io import _sequence_results as store
from ..io import results
from ..model import Model
from ..tensor import norm
from . import _words
from ._common import progress
from ._source import Source, refuse_if_blind, refuse_replacing_input


@dataclass(frozen=True)
class Run:
    """The options that only a sequence has."""

    reference: int
    rolling: bool
    arrays: bool
    resume: bool
    jobs: int
    scheduler: str | None


def refuse_clashes(path: Path, folder: Path) -> None:
    """Raise if the results would replace the input, or be taken for its frames."""
    refuse_replacing_input(path, [folder, *(folder / name for name in store.FILES)])


def decompose(
    source: Source,
    folder: Path,
    bases: dict[str, Any],
    options: dict[str, Any],
    run: Run,
    force: bool,
) -> dict[str, Any]:
    """Detect in each frame, write the results as they come, and return the report."""
    resuming = run.resume and (folder / store.JOURNAL).exists()
    if (folder / store.JOURNAL).exists() and not (resuming or force):
        raise InputError(
            f"{folder} already holds a sequence's results. Pass --resume to go on from them, "
            "or --force to overwrite them"
        )
    results.refuse_unwritable(folder, store.FILES, force or resuming)
    if run.arrays:
        store.refuse_if_no_room(folder, source.shape, len(source.names))

    history: dict[str, Any] = {"reference": run.reference, "rolling": run.rolling}
    shapes = {"signal_shape": source.shape, "measurement_shape": source.sizes}
    asked = {**shapes, **source.sensing, **bases, **options, **history, "arrays": run.arrays}
    settings = results.stamped({"asked": asked, "fingerprint": _fingerprint(source)})
    kept = 0
    if resuming:
        bases = _earlier_bases(folder, settings, source)
        kept = store.finished_frames(folder, source.shape, run.arrays)
    choice = choose_sequence_model(source.matrices, source.shape, source.frames, **history, **bases)
    refuse_if_blind(choice.model)
    settings["chosen"] = choice.to_dict()

    options = {**options, **history}
    frames = detect_sequence(
        choice.model, source.frames, start=kept, jobs=run.jobs, scheduler=run.scheduler, **options
    )
    writer = store.SequenceWriter(folder, settings, source.shape, arrays=run.arrays, kept=kept)
    failure = None
    try:
        with writer, progress("Decomposing", len(source.names), kept) as advance:
            for result in frames:
                writer.add(result, source.names[result.index])
                if result.error is not None:
                    failure = failure or result.error
                    _words.frame_failed(result.index, source.names[result.index], result.error)
                advance()
    except KeyboardInterrupt:
        if not writer.started:
            raise
    if not writer.started:
        raise InputError(f"no frame could be decomposed: {failure}")

    report = results.stamped(
        {
            "command": "decompose",
            "input": source.to_dict(),
            **shapes,
            "ratio": choice.model.ratio,
            "choices": {**source.sensing, **choice.to_dict(), **options},
            **_summary(folder, len(source.names)),
        }
    )
    _finish(report, folder, source, choice.model, options)
    return report


def show(report: dict[str, Any], folder: Path) -> None:
    """Print a report in a few lines."""
    _words.setting(report)
    choices, frames, solved = report["choices"], report["frames"], report["solved"]
    if choices["reference"]:
        which = "latest" if choices["rolling"] else "first"
        _words.say("Reference", f"the {which} {_words.counted(choices['reference'], 'frame')}")
    _words.say("Frames", f"{solved:,} of {frames:,} decomposed, {len(report['failed']):,} failed")
    verdict = _words.verdict(report["certificate"])
    open_frames = len(report["uncertified"])
    scope = _words.counted(open_frames, "frame") if open_frames else "every frame"
    _words.say("Solved", f"{scope} {verdict} at worst")
    _words.say("Found", f"regions in {_words.counted(report['flagged_frames'], 'frame')}")
    if (top := report["strongest"]) and top["region"]:
        where = _words.frame_name(top["frame"], top["name"])
        _words.say("", f"strongest in {where}, {_words.region(top['region'])}")
    if solved >= 10 and report["flagged_frames"] > 0.9 * solved:
        _words.say("", "Nearly all are flagged, as on a textured scene: compare their scores.")
        if not choices["reference"]:
            _words.say("", "If the scene stands still, try --reference 10.")
    _words.say("Wrote", f"{folder} (see scores.png and frames.csv)")
    if not report["complete"]:
        _words.say("Interrupted", "run the same command with --resume to finish")


def _fingerprint(source: Source) -> float:
    """Return the norm of the first readable frame's measurements, which tells inputs apart."""
    with warnings.catch_warnings(action="ignore"):
        for index in range(len(source.names)):
            with suppress(CSSDError):
                return norm(source.frames[index].y)
    return 0.0


def _earlier_bases(folder: Path, settings: dict[str, Any], source: Source) -> dict[str, Any]:
    """Check that the folder holds the start of this very run, and return the bases it chose."""
    journal = store.read_journal(folder)
    earlier = next(journal, {})
    if earlier.get("format_version") != results.FORMAT_VERSION:
        raise InputError(f"cannot resume: this release cannot read {folder / store.JOURNAL}")
    for name, value in settings["asked"].items():
        if (old := earlier["asked"].get(name)) != value:
            raise InputError(f"cannot resume: {name} was {old} in {folder}, and is now {value}")
    names = tuple(record["name"] for record in journal)
    same_start = math.isclose(earlier["fingerprint"] or 0, settings["fingerprint"] or 0)
    if names != source.names[: len(names)] or not same_start:
        raise InputError(f"cannot resume: {folder} holds the results of other frames")
    return {name: earlier["chosen"][name] for name in ("knots", "spacing")}


def _summary(folder: Path, total: int) -> dict[str, Any]:
    """Sum up the journal."""
    scores, thresholds, failed, uncertified = [], [], [], []
    flagged, strongest = 0, None
    worst = {"gap": 0.0, "infeasibility": 0.0}
    for record in islice(store.read_journal(folder), 1, None):
        scores.append(record.get("score"))
        if record["status"] == "failed":
            failed.append({key: record[key] for key in ("frame", "name", "error")})
        if record["status"] != "done":
            continue
        thresholds.append(record["threshold"])
        flagged += bool(record["regions"])
        proof = record["certificate"]
        if not proof["optimal"]:
            uncertified.append(record["frame"])
        worst = {k: max(v, math.inf if proof[k] is None else proof[k]) for k, v in worst.items()}
        if strongest is None or (record["score"] or 0) > (strongest["score"] or 0):
            strongest = {key: record[key] for key in ("frame", "name", "score")}
            strongest["region"] = next(iter(record["regions"]), None)
    return {
        "frames": total,
        "complete": len(scores) == total,
        "solved": len(thresholds),
        "flagged_frames": flagged,
        "failed": failed,
        "uncertified": uncertified,
        "certificate": {"optimal": not uncertified, **worst},
        "strongest": strongest,
        "threshold": max(thresholds, default=None),
        "scores": scores,
    }


def _finish(
    report: dict[str, Any], folder: Path, source: Source, model: Model, options: dict[str, Any]
) -> None:
    """Write the pictures, and then the report."""
    from ..plotting import overview, score_plot

    failed = [frame["frame"] for frame in report["failed"]]
    figures = {
        "scores.png": score_plot(
            report["scores"], threshold=report["threshold"], failed=failed, title=source.title
        )
    }
    if (top := report["strongest"]) and report["complete"]:
        # Solving the strongest frame again is simpler than keeping it across a resumed run.
        with warnings.catch_warnings(action="ignore", category=CSSDWarning):
            found = next(detect_sequence(model, source.frames, start=top["frame"], **options))
            if (parts := found.detection) is not None:
                figures["overview.png"] = overview(
                    *(parts.y, parts.smooth, parts.anomaly, parts.labels),
                    signal=source.picture(top["frame"]),
                    title=f"{source.title}: {_words.frame_name(top['frame'], top['name'])}",
                    change=bool(options["reference"]),
                )
    contents = {name: results.png_bytes(figure) for name, figure in figures.items()}
    for name, data in {**contents, "report.json": results.json_bytes(report)}.items():
        with io.atomic_write(folder / name, overwrite=True) as file:
            file.write(data)
