"""`cssd check`: whether the paper's theorems hold for given matrices."""

import os
import re
import shutil
from typing import Annotated, Any

import typer

from ..errors import InputError
from ._common import NEGATIVE, Json, print_json, reporting

_MAX_SAMPLES = 10**6


def _file(*names: str, help: str) -> Any:
    panel = "From files (repeat an option for each axis; FILE:NAME picks a variable)"
    return typer.Option(*names, metavar="FILE", help=help, rich_help_panel=panel)


def _size(*names: str, **settings: Any) -> Any:
    panel = "From sizes and knots (one number for all axes, or one for each)"
    return typer.Option(*names, rich_help_panel=panel, **{"metavar": "N[,N...]", **settings})


def check(
    s: Annotated[
        int | None, typer.Option("--s", "-s", help="The most anomaly coefficients expected.")
    ] = None,
    A: Annotated[list[str] | None, _file("--A", help="Sensing matrix, p × n.")] = None,
    B: Annotated[list[str] | None, _file("--B", help="The background's basis, n × r.")] = None,
    Ba: Annotated[list[str] | None, _file("--Ba", help="The anomaly's basis, n × q.")] = None,
    theta_a: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="An anomaly's coefficients, to certify its recovery."),
    ] = None,
    n: Annotated[str | None, _size("--n", help="Samples on each axis: 1000, or 350,350.")] = None,
    p: Annotated[
        str | None, _size("--p", help="Measurements an axis.", show_default="no compression")
    ] = None,
    knots: Annotated[str | None, _size(help="The background's knots.", show_default="3")] = None,
    degree: Annotated[str | None, _size(help="Its splines' degree.", show_default="3")] = None,
    anomaly_knots: Annotated[
        str | None, _size(help="The anomaly's knots.", show_default="half the samples")
    ] = None,
    anomaly_degree: Annotated[
        str | None, _size(help="Its splines' degree.", show_default="1")
    ] = None,
    kind: Annotated[
        str, _size(metavar="KIND", help="Sensing: gaussian, bernoulli, orthonormal or subsample.")
    ] = "gaussian",
    seed: Annotated[int, _size(metavar="N", help="Seed of the sensing matrices.")] = 0,
    require: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY", help="Judge by this row alone, which must hold; repeatable."),
    ] = None,
    effort: Annotated[
        float, typer.Option(help="Work on the proof for every anomaly; 1 is up to a minute.")
    ] = 0.02,
    as_json: Json = False,
) -> None:
    """Check the paper's assumptions on your matrices, and say what to change.

    Exit status 1: a row fails. An undecided row does not count.

    With --require, exit status 1: a row that you named does not hold.
    """
    import theory
    from theory.assumptions import STATEMENTS

    with reporting(as_json, theory.InputError):
        from ..bases import bspline_basis
        from ..sensing import sensing_matrices

        if unknown := [key for key in require or () if key not in STATEMENTS]:
            raise InputError(f"--require takes one of {', '.join(STATEMENTS)}, not {unknown[0]!r}")
        if s is None and theta_a is None:
            raise InputError("give --s, the most anomaly coefficients expected, or --theta-a")
        for name, files, others in (
            ("--A", A, {"--p": p}),
            ("--B", B, {"--knots": knots, "--degree": degree}),
            ("--Ba", Ba, {"--anomaly-knots": anomaly_knots, "--anomaly-degree": anomaly_degree}),
        ):
            if files and (given := [other for other, text in others.items() if text is not None]):
                raise InputError(f"give {name} or {given[0]}, not both")

        sensing, smooth, local = ([_read(file) for file in files or ()] for files in (A, B, Ba))
        shape = [matrix.shape[0] for matrix in smooth or local] or [M.shape[1] for M in sensing]
        if n is not None:
            wanted = whole_numbers(n, "--n", len(shape))
            if shape and shape != wanted:
                raise InputError(f"--n is {n}, but the files have {','.join(map(str, shape))}")
            shape = wanted
        if not shape:
            raise InputError("give --n, the samples on each axis, or matrix files (--A, --B, --Ba)")

        def splines(knots: str, degree: str, prefix: str) -> list[Any]:
            counts = whole_numbers(knots, f"--{prefix}knots", len(shape), least=2)
            degrees = whole_numbers(degree, f"--{prefix}degree", len(shape), least=0)
            if any(k > max(size, 3) for k, size in zip(counts, shape, strict=True)):
                raise InputError(f"--{prefix}knots {knots} is more than the samples")
            if max(degrees) > 20:
                raise InputError(f"--{prefix}degree must be at most 20, not {degree}")
            sizes = zip(shape, counts, degrees, strict=True)
            return [bspline_basis(*size, sparse=bool(prefix)) for size in sizes]

        if max(shape) > _MAX_SAMPLES:
            raise InputError(f"an axis may have {_MAX_SAMPLES:,} samples, not {max(shape):,}")
        halves = ",".join(str(max(2, (size + 1) // 2)) for size in shape)
        smooth = smooth or splines(knots or "3", degree or "3", "")
        local = local or splines(anomaly_knots or halves, anomaly_degree or "1", "anomaly-")
        if p is not None:
            sensing = sensing_matrices(whole_numbers(p, "--p", len(shape)), shape, kind, seed)
        example = None if theta_a is None else _read(theta_a)
        report = theory.check(sensing or None, smooth, local, s, theta_a=example, effort=effort)

        statuses = {row.key: row.status for row in report.rows}
        if absent := [key for key in require or () if key not in statuses]:
            raise InputError(
                f"--require {absent[0]} does not apply to this input, "
                f"whose rows are {', '.join(statuses)}"
            )
        negative = (
            [key for key in require if statuses[key] != "holds"] if require else report.failed
        )
        if as_json:
            print_json({**report.to_dict(), "passed": not negative})
        else:
            print(report.to_text(shutil.get_terminal_size((100, 24)).columns))
            if negative:
                print(f"\n{'Not proved' if require else 'Fails'}: {', '.join(negative)}")
    if negative:
        raise typer.Exit(NEGATIVE)


def _read(text: str) -> Any:
    """Read FILE or FILE:NAME. A colon may be part of a path, so an existing file comes first."""
    from ..io import read_matrix

    path, _, variable = text.rpartition(":")
    try:
        if not os.path.exists(text) and os.path.isfile(path):
            return read_matrix(path, variable=variable)
        return read_matrix(text)
    except InputError as error:
        hint = "--variable (variable= in Python)"
        raise InputError(str(error).replace(hint, "FILE:NAME")) from error


def whole_numbers(text: str, name: str, axes: int, least: int = 1) -> list[int]:
    """Parse one whole number an axis. One number serves all; ``axes=0`` takes any count."""
    parts = re.split(r"\s*[,x×]\s*", text.strip())
    if not all(re.fullmatch(r"[0-9]{1,12}", part) and int(part) >= least for part in parts):
        raise InputError(f"{name} takes whole numbers of at least {least}, not {text!r}")
    if axes and len(parts) not in (1, axes):
        raise InputError(f"{name} needs one number, or one for each of {axes} axes, not {text!r}")
    return [int(part) for part in parts] * (max(axes, 1) if len(parts) == 1 else 1)
