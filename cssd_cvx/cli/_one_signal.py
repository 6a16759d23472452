"""`cssd decompose` on one signal."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from ..detection import choose_model, detect
from ..io import _sequence_results, results
from . import _words
from ._source import Source, refuse_if_blind


def decompose(
    source: Source, folder: Path, bases: dict[str, Any], options: dict[str, Any], force: bool
) -> dict[str, Any]:
    """Detect, write the results, and return the report."""
    results.refuse_unwritable(folder, (*results.FILES, _sequence_results.JOURNAL), force)
    frame = source.frames[0]
    choice = choose_model(source.matrices, source.shape, frame.y, **bases)
    refuse_if_blind(choice.model)
    found = detect(
        choice.model,
        frame.y,
        ignore=frame.missing,
        measurement_error=frame.quantisation_error,
        **options,
    )
    found = replace(found, choices={**source.sensing, **choice.to_dict(), **found.choices})
    missing = 0 if frame.missing is None else int(frame.missing.sum())
    report = results.write_results(
        folder,
        found,
        signal=source.picture(0),
        title=source.title,
        extra={"command": "decompose", "input": {**source.to_dict(), "missing": missing}},
        overwrite=force,
    )
    if (folder / _sequence_results.JOURNAL).exists():
        # What is left of a sequence's results would describe arrays that are gone.
        for name in set(_sequence_results.FILES) - set(results.FILES):
            (folder / name).unlink(missing_ok=True)
    return report


def show(report: dict[str, Any], folder: Path) -> None:
    """Print a report in a few lines."""
    _words.setting(report)
    _words.say("Noise", f"{report['noise']:.3g} a sample")
    _words.say("Solved", f"{report['choices']['solver']}, {_words.verdict(report['certificate'])}")
    for line in _words.findings(report):
        _words.say(*line)
    _words.say("Wrote", f"{folder} (see overview.png)")
