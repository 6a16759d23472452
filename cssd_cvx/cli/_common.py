"""What every subcommand shares: options, JSON output, and errors without tracebacks."""

import json
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any, NoReturn

import typer

from .._json import plain
from ..errors import CSSDError, CSSDWarning

NEGATIVE, BAD_INPUT, INTERRUPTED = 1, 2, 130

Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite existing results.")]
Jobs = Annotated[int, typer.Option(help="Worker processes; -1 uses every core.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask scheduler at this address.")
]


def print_json(result: Any) -> None:
    """Print strict JSON: NumPy values become plain ones, and NaN and infinity become null."""
    print(json.dumps(plain(result), indent=2, allow_nan=False))


@contextmanager
def reporting(as_json: bool, *also: type[Exception]) -> Iterator[None]:
    """Show each distinct warning as one line, and turn bad input into exit status 2."""
    shown: set[str] = set()
    expected: tuple[type[Exception], ...] = (CSSDError, OSError, *also)

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", CSSDWarning)
        warnings.showwarning = show
        try:
            yield
        except expected as error:
            _fail(str(error), as_json)
        except MemoryError:
            _fail("the input needs more memory than this machine has", as_json)


@contextmanager
def progress(label: str, total: int, done: int = 0) -> Iterator[Callable[[], None]]:
    """Yield a function that advances a bar, which is drawn on stderr if that is a terminal."""
    if not sys.stderr.isatty():
        yield lambda: None
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (label, bars.BarColumn(), bars.MofNCompleteColumn(), bars.TimeRemainingColumn())
    console = Console(stderr=True)
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total, completed=done)
        yield lambda: bar.advance(task)


def _fail(message: str, as_json: bool) -> NoReturn:
    print(f"Error: {message}", file=sys.stderr)
    if as_json:
        print_json({"error": message})
    raise typer.Exit(BAD_INPUT)
