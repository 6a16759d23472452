"""CSV and text files: which part of the table is the signal."""

import re
from pathlib import Path

import numpy as np

from ..errors import InputError, TooLargeError
from ..tensor import Array
from ._dialect import decode
from ._stored import Stored, listing
from ._table import Table, find_table

MAX_TEXT_BYTES = 2**27
_MOST_SIGNAL_COLUMNS = 8


def open_text(path: Path, variable: str | None, *, matrix: bool) -> Stored:
    """Return the whole table if ``matrix``, and else the signal that it holds."""
    if (size := path.stat().st_size) > MAX_TEXT_BYTES:
        raise TooLargeError(
            f"{size / 2**20:,.0f} MiB is past the limit of {MAX_TEXT_BYTES // 2**20} MiB for "
            "text, and the file is in no other known format. Save the data as .npy"
        )
    table = find_table(decode(path.read_bytes()))
    if variable is not None:
        values = _named(table, variable)
    else:
        values = table.values if matrix else _signal(table)
        # Without that column a matrix or an image is wrong, and an x column is no signal.
        only_x = table.values.shape[1] == 1 and _is_axis(values[:, 0])
        if table.left_out and (matrix or only_x or values.shape[1:] > (1,)):
            raise InputError(f"{table.left_out}. {_choices(table)}")
    return Stored(path.stem, values.shape, 8, lambda: values, note=table.note)


def _is_axis(values: Array) -> bool:
    """Return whether values only rise or only fall; rounding may repeat some of them."""
    steps = np.diff(values[np.isfinite(values)])
    one_way = (steps >= 0).all() or (steps <= 0).all()
    return bool(one_way and 4 * np.count_nonzero(steps) > len(values) - 1)


def _choices(table: Table) -> str:
    names = table.names or [""] * table.values.shape[1]
    choices = [f"{i} ({name!r})" if name else str(i) for i, name in enumerate(names, 1)]
    return (
        f"Choose a column with --variable (variable= in Python), by name or number: "
        f"{listing(choices)}; or 'all' for all of them as a matrix or an image"
    )


def _named(table: Table, variable: str) -> Array:
    names, wanted = table.names or [], variable.strip()
    for spell in (str, str.casefold):
        found = [i for i, name in enumerate(names) if spell(name) == spell(wanted)]
        if len(found) == 1:
            return table.values[:, found]
    if wanted.isdecimal() and 1 <= int(wanted) <= table.values.shape[1]:
        return table.values[:, [int(wanted) - 1]]
    if wanted == "all":
        return table.values
    raise InputError(f"no single column of numbers is called {variable!r}. {_choices(table)}")


def _signal(table: Table) -> Array:
    values, names = table.values, table.names
    rows, columns = values.shape
    if 1 in values.shape:
        return values
    # 0,5 above 0,7 is more likely two decimal numbers than a repeated x.
    maybe_decimal = columns == 2 and names is None and (values == np.round(values)).all()
    repeats = maybe_decimal and not np.diff(values[:, 0]).all()
    if columns == 2 and _is_axis(values[:, 0]) and not (table.labelled or repeats):
        return values[:, 1]
    if columns > _MOST_SIGNAL_COLUMNS:
        if rows == 2 and names is None and _is_axis(values[0]):
            return values[1]
        if names is None:
            is_image = rows < 16 * columns or not _is_axis(values[:, 0])
        else:  # Headings such as V1, V2, ... only number the columns.
            is_image = len({re.sub(r"\d+", "", name) for name in names}) == 1
        if is_image:
            return values
    message = f"the table has {columns} columns of numbers. {_choices(table)}"
    if maybe_decimal:
        message += ". If a comma is the decimal mark here, put a heading above the numbers"
    raise InputError(message)
