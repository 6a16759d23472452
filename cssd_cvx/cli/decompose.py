"""`cssd decompose`: from a file to ranked defects."""

import os
import re
from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import InputError
from . import _options
from ._common import INTERRUPTED, NEGATIVE, Force, Jobs, Json, Scheduler, print_json, reporting


def _detecting(*names: str, **settings: Any) -> Any:
    return typer.Option(*names, rich_help_panel="Detecting", **settings)


def _sequences(*names: str, **settings: Any) -> Any:
    return typer.Option(*names, rich_help_panel="Sequences", **settings)


def decompose(
    path: Annotated[
        Path,
        typer.Argument(
            metavar="INPUT",
            help="A signal, an image, a stack, a folder of frames, or a file from `cssd compress`.",
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", "-o", metavar="DIR", help="Folder for the results.", show_default="out/NAME"
        ),
    ] = None,
    ratio: _options.Ratio = None,
    seed: _options.Seed = None,
    kind: _options.Kind = None,
    variable: _options.Variable = None,
    axis: _options.Axis = None,
    tensor: _options.Tensor = False,
    labels: _options.Labels = None,
    decimal: _options.Decimal = None,
    false_alarm: Annotated[
        float, _detecting(help="Chance of any false region in a clean image.")
    ] = 0.01,
    polarity: Annotated[
        str, _detecting(metavar="both|dark|bright", help="Which anomalies to flag.")
    ] = "both",
    knots: Annotated[
        str | None,
        _detecting(metavar="N[,N...]", help="The background's knots, for all axes or for each."),
    ] = None,
    spacing: Annotated[
        str | None,
        _detecting(metavar="N[,N...]", help="Samples between the anomaly's knots, likewise."),
    ] = None,
    noise: Annotated[
        float | None, _detecting(help="Standard deviation of one sample's noise, if known.")
    ] = None,
    epsilon: Annotated[
        float | None, _detecting(help="Solve the constrained program with this bound.")
    ] = None,
    lam: Annotated[
        float | None, _detecting(help="Solve the penalised program with this weight.")
    ] = None,
    solver: Annotated[
        str, _detecting(help="fast, homotopy, admm, fista; reference, clarabel, ecos, scs.")
    ] = "fast",
    reference: Annotated[
        int, _sequences(metavar="N", help="Subtract the mean measurements of the first N frames.")
    ] = 0,
    rolling: Annotated[
        bool, _sequences("--rolling", help="Take the latest N frames as the reference instead.")
    ] = False,
    no_arrays: Annotated[
        bool, _sequences("--no-arrays", help="Write only the tables and pictures.")
    ] = False,
    resume: Annotated[
        bool, _sequences("--resume", help="Go on from the frames that DIR already holds.")
    ] = False,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Split a signal, an image or a sequence into background and anomalies, and rank them.

    The noise and both bases are chosen from the measurements unless you give them.
    """
    with reporting(as_json):
        from ..parallel import check_workers
        from . import _one_signal, _sequence
        from ._source import Sensor, open_source

        options = {"false_alarm": false_alarm, "polarity": polarity, "noise": noise}
        options |= {"epsilon": epsilon, "lam": lam, "solver": solver}
        _check(options)
        check_workers(jobs, scheduler)
        if resume and force:
            raise InputError("--resume keeps earlier results and --force replaces them; give one")
        bases = {"knots": _per_axis(knots, "--knots"), "spacing": _per_axis(spacing, "--spacing")}
        folder = Path("out", Path(os.path.abspath(path)).stem) if out is None else out
        run = _sequence.Run(reference, rolling, not no_arrays, resume, jobs, scheduler)
        _sequence.refuse_clashes(path, folder)

        with open_source(
            path, Sensor(ratio, seed, kind, variable, axis, tensor, labels, decimal)
        ) as source:
            for name, value in bases.items():
                if isinstance(value, tuple) and len(value) != len(source.shape):
                    raise InputError(
                        f"--{name} needs one number, or one for each axis of {source.shape}"
                    )
            if source.is_sequence:
                report = _sequence.decompose(source, folder, bases, options, run, force)
            elif reference or rolling or no_arrays or resume:
                raise InputError(
                    "--reference, --rolling, --no-arrays and --resume are for sequences, "
                    f"but {path} is taken as one signal"
                )
            else:
                report = _one_signal.decompose(source, folder, bases, options, force)
        if as_json:
            print_json(report)
        else:
            (_sequence if source.is_sequence else _one_signal).show(report, folder)
    if not report.get("complete", True):
        raise typer.Exit(INTERRUPTED)
    if not report["certificate"]["optimal"]:
        raise typer.Exit(NEGATIVE)


def _check(options: dict[str, Any]) -> None:
    """Refuse bad settings before anything is read."""
    from .._checks import number
    from ..solvers.solve import SOLVERS

    if not 0 < options["false_alarm"] < 1:
        raise InputError("--false-alarm must lie between 0 and 1 (0.01 is 1%)")
    for name, allowed in (("polarity", ("both", "dark", "bright")), ("solver", SOLVERS)):
        if options[name] not in allowed:
            raise InputError(f"--{name} must be one of {', '.join(allowed)}, not {options[name]!r}")
    if options["epsilon"] is not None and options["lam"] is not None:
        raise InputError("give --epsilon or --lam, not both")
    for name in ("noise", "epsilon", "lam"):
        if options[name] is not None:
            number(options[name], f"--{name}", positive=name == "lam")


def _per_axis(text: str | None, name: str) -> int | tuple[int, ...] | None:
    if text is None:
        return None
    try:
        values = tuple(map(int, re.split(r"\s*[,x×]\s*|\s+", text.strip())))
    except ValueError:
        raise InputError(f"{name} takes whole numbers, such as 5 or 5,40, not {text!r}") from None
    return values[0] if len(values) == 1 else values
