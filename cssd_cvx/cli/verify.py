"""`cssd verify`: judge an answer that was computed elsewhere."""

from pathlib import Path
from typing import Annotated

import typer

from ._common import NEGATIVE, Json, print_json, reporting


def verify(
    problem: Annotated[
        Path, typer.Argument(help="A file from `cssd cases`, or your own in the same layout.")
    ],
    solution: Annotated[Path, typer.Argument(help="An .npz or .mat with theta and theta_a.")],
    tol: Annotated[
        float, typer.Option(help="The largest infeasibility and objective error that pass.")
    ] = 1e-6,
    as_json: Json = False,
) -> None:
    """Judge a saved answer against the certified optimum, and exit with 1 if it is wrong."""
    from ..testing import judge, load_case
    from ..testing.files import load_answer

    with reporting(as_json):
        case = load_case(problem)
        verdict = judge(case, *load_answer(solution), tol=tol)

    if as_json:
        fields = {key: value for key, value in verdict.to_dict().items() if key != "seconds"}
        print_json(fields | {"tol": tol})
    else:
        outcome = f"correct, to a tolerance of {tol:g}" if verdict else f"WRONG: {verdict.reason}"
        print(f"{case.name}: {outcome}")
        if verdict.objective_error is not None:
            unique = verdict.distance is not None
            print(f"  infeasibility    {verdict.infeasibility:.1e}")
            print(f"  objective error  {verdict.objective_error:.1e}")
            print(f"  distance         {f'{verdict.distance:.1e}' if unique else '(not unique)'}")
        if verdict.hint:
            print(verdict.hint)
    if not verdict.passed:
        raise typer.Exit(NEGATIVE)
