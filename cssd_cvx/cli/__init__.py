"""The `cssd` command. Each subcommand parses, calls the library and prints.

Subcommands import the library inside their functions, so that `cssd --help` stays quick.
"""

from typing import Annotated

import typer

from .. import __version__

app = typer.Typer(
    help="Compressed Smooth Sparse Decomposition: split a signal, image or tensor into a smooth "
    "background and sparse anomalies, from a few random measurements of it.",
    epilog="Exit status: 0 done, 1 a check came out negative, 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"cssd-cvx {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Hold the options that come before a subcommand."""


def main() -> None:
    """Run the command."""
    app(prog_name="cssd")
