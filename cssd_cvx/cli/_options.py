"""The sensor's options, which `compress` and `decompose` share."""

from typing import Annotated

import typer

SENSOR = "Measuring"
DEFAULT_RATIO = 0.08

Ratio = Annotated[
    float | None,
    typer.Option(
        help="Share of the samples to keep; 1 keeps them all.",
        show_default=str(DEFAULT_RATIO),
        rich_help_panel=SENSOR,
    ),
]
Seed = Annotated[
    int | None,
    typer.Option(help="Seed of the sensing matrices.", show_default="0", rich_help_panel=SENSOR),
]
Kind = Annotated[
    str | None,
    typer.Option(
        help="Sensing: orthonormal, gaussian, bernoulli or subsample.",
        show_default="orthonormal",
        rich_help_panel=SENSOR,
    ),
]
Variable = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="The array, FITS extension or column to read, if the file has several.",
        rich_help_panel=SENSOR,
    ),
]
Labels = Annotated[
    str | None,
    typer.Option(
        metavar="none|row|column|both",
        help="Whether a table's first row or column of numbers holds labels, and not data.",
        show_default="guessed",
        rich_help_panel=SENSOR,
    ),
]
Decimal = Annotated[
    str | None,
    typer.Option(
        metavar="point|comma",
        help="A text file's decimal mark, which settles 1.017 and 5,088.",
        show_default="guessed",
        rich_help_panel=SENSOR,
    ),
]
Axis = Annotated[
    int | None,
    typer.Option(
        help="The axis that counts the frames; 0 takes each row of a table as one signal.",
        show_default="a stack's first; last for MATLAB",
        rich_help_panel=SENSOR,
    ),
]
Tensor = Annotated[
    bool,
    typer.Option(
        "--tensor",
        help="Treat a stack or a folder as one tensor, and not frame by frame.",
        rich_help_panel=SENSOR,
    ),
]
