"""What every subcommand shares: options, JSON output, and errors without tracebacks."""

import json
import math
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, NoReturn

import typer

from ..errors import CSSDError, CSSDWarning

NEGATIVE, BAD_INPUT = 1, 2

Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite existing results.")]
Jobs = Annotated[int, typer.Option(help="Worker processes; -1 uses every core.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask scheduler at this address.")
]


def print_json(result: Any) -> None:
    """Print strict JSON: NumPy values become plain ones, and NaN and infinity become null."""
    print(json.dumps(_plain(result), indent=2, allow_nan=False))


@contextmanager
def reporting(as_json: bool, *also: type[Exception]) -> Iterator[None]:
    """Show each distinct warning as one line, and turn bad input into exit status 2."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", CSSDWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            yield
        except (CSSDError, OSError, *also) as error:
            _fail(str(error), as_json)
        except MemoryError:
            _fail("the input needs more memory than this machine has", as_json)


def _fail(message: str, as_json: bool) -> NoReturn:
    print(f"Error: {message}", file=sys.stderr)
    if as_json:
        print_json({"error": message})
    raise typer.Exit(BAD_INPUT)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
