"""CSV and text files: find the table among titles and footers, then the signal in the table."""

import re
from array import array
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError, TooLargeError
from ..tensor import Array
from ._dialect import EMPTY, MISSING, NUMBER, STAMP, TEXT, Dialect, decode, is_comment, sniff
from ._stored import Stored, listing

MAX_TEXT_BYTES = 2**27
_MOST_SIGNAL_COLUMNS = 8


@dataclass(frozen=True)
class _Table:
    values: Array
    names: list[str] | None
    labelled: bool
    """A column of dates or labels was left out."""
    note: str | None


def open_text(path: Path, variable: str | None, *, matrix: bool) -> Stored:
    """Return the whole table if ``matrix``, and else the signal that it holds."""
    if (size := path.stat().st_size) > MAX_TEXT_BYTES:
        raise TooLargeError(
            f"{size / 2**20:,.0f} MiB is past the limit of {MAX_TEXT_BYTES // 2**20} MiB for "
            "text, and the file is in no other known format. Save the data as .npy"
        )
    table = _table(decode(path.read_bytes()))
    if variable is not None:
        values = _named(table, variable)
    else:
        values = table.values if matrix else _signal(table)
    return Stored(path.stem, values.shape, 8, lambda: values, note=table.note)


def _is_axis(values: Array) -> bool:
    """Return whether values only rise or only fall; rounding may repeat some of them."""
    steps = np.diff(values[np.isfinite(values)])
    one_way = (steps >= 0).all() or (steps <= 0).all()
    return bool(one_way and 4 * np.count_nonzero(steps) > len(values) - 1)


def _choices(table: _Table) -> str:
    names = table.names or [""] * table.values.shape[1]
    choices = [f"{i} ({name!r})" if name else str(i) for i, name in enumerate(names, 1)]
    return (
        f"Choose a column with --variable (variable= in Python), by name or number: "
        f"{listing(choices)}; or 'all' for the whole table as an image"
    )


def _named(table: _Table, variable: str) -> Array:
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


def _signal(table: _Table) -> Array:
    values, names = table.values, table.names
    rows, columns = values.shape
    if 1 in values.shape:
        return values
    if columns == 2 and _is_axis(values[:, 0]) and not table.labelled:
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
    if columns == 2 and names is None and (values == np.round(values)).all():
        message += ". If a comma is the decimal mark here, put a heading above the numbers"
    raise InputError(message)


def _table(lines: list[str]) -> _Table:
    dialect = sniff(lines)
    numbers, kinds, starts, flat = array("q"), [], array("q"), array("d")
    patterns: dict[str, str] = {}
    for number, line in enumerate(lines):
        if not line.strip() or is_comment(line):
            continue
        kind, cells = dialect.parse(dialect.split(line))
        if kind == EMPTY:  # A quoted empty cell is how one column spells a missing value.
            kind = MISSING
        if kind.strip(EMPTY):
            numbers.append(number)
            kinds.append(patterns.setdefault(kind, kind))
            starts.append(len(flat))
            flat.extend(cells)
    counts = Counter(kind for kind in kinds if NUMBER in kind)
    if not counts:
        example = f"; line {numbers[-1] + 1} is {lines[numbers[-1]][:60]!r}" if kinds else ""
        raise InputError(f"no table of numbers was found{example}")
    usual = max(counts, key=lambda kind: (counts[kind], kind.count(NUMBER)))
    fits = {kind: _fits(kind, usual) for kind in patterns}
    data = np.flatnonzero([fits[kind] for kind in kinds])
    first, last = int(data[0]), int(data[-1])

    def refuse(row: int, cause: str) -> InputError:
        return InputError(f"line {numbers[row] + 1} {cause}: {lines[numbers[row]][:80]!r}")

    for row in range(max(first - 1, 0), min(last + 2, len(kinds))):
        kind = kinds[row]
        if fits[kind]:
            continue
        starts_alike = kind[0] == usual[0] != TEXT and len(kind) == len(usual)
        cut_short = row > last and kind[0] in (NUMBER, STAMP)
        if first < row < last or starts_alike or cut_short:
            raise refuse(row, "is in the table, but is not a row of numbers like the others")
    used = {kinds[row] for row in data}
    columns = sorted(
        {i for kind in used for i, cell in enumerate(kind) if cell == NUMBER}
        - {i for i, cell in enumerate(usual) if cell in (STAMP, TEXT)}
    )
    for row in data:
        if len(kinds[row]) <= usual.rindex(NUMBER) or NUMBER in kinds[row][len(usual) :]:
            raise refuse(row, f"has {len(kinds[row])} cells where the others have {len(usual)}")
    cells_at = np.asarray(starts)[data, None] + columns
    present = np.array([len(kinds[row]) for row in data])[:, None] > columns
    values = np.where(present, np.asarray(flat).take(cells_at, mode="clip"), np.nan)
    names = _names(lines[: numbers[first]], dialect, columns, len(usual.rstrip(EMPTY)))
    top = [cell.strip() for cell in dialect.split(lines[numbers[first]])]
    if names is None and _numbers_columns(top, values):
        names, values = [top[i] if i < len(top) else "" for i in columns], values[1:]
    # Data frames are saved with a first column that has no heading and counts the rows.
    if names and len(names) > 1 and not names[0] and (np.diff(values[:, 0]) == 1).all():
        names, values = names[1:], values[:, 1:]
    return _Table(values, names, STAMP in usual[: columns[0]], dialect.note)


def _fits(kind: str, usual: str) -> bool:
    """Return whether a row has numbers and stamps where the usual row does, gaps aside."""
    allowed = {NUMBER: NUMBER + MISSING + EMPTY, STAMP: STAMP + NUMBER + MISSING + EMPTY}
    allowed[MISSING] = allowed[NUMBER]
    pairs = list(zip(kind, usual, strict=False))
    if any(want in allowed and cell not in allowed[want] for cell, want in pairs):
        return False
    if any(want == NUMBER and cell in (NUMBER, MISSING) for cell, want in pairs):
        return True
    return len(kind) == len(usual) and kind[0] == usual[0] != TEXT


def _names(above: list[str], dialect: Dialect, columns: list[int], width: int) -> list[str] | None:
    """Return the headings from the lines just above the table; a line of units may follow them."""
    found = None
    filled = [line for line in above if line.strip(f" \t{dialect.delimiter}")]
    for line in filled[:-3:-1]:
        cells = [cell.strip() for cell in dialect.split(line.lstrip("#%/ "))]
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) != width:
            break
        found = [cells[i] if i < width else "" for i in columns]
        if not all(re.fullmatch(r"[(\[].*[)\]]|[-=]*", name) for name in found):
            break
    return found


def _numbers_columns(top: list[str], values: Array) -> bool:
    """Return whether the first row is a data frame's default headings: 0, 1, 2, ..."""
    corner = top[0] == ""
    if len(values) < 2 or top[corner:] != [str(i) for i in range(len(top) - corner)]:
        return False
    if corner:
        return bool((np.diff(values[1:, 0]) == 1).all())
    # In a narrow table, or one of whole numbers, that row may as well be data.
    return len(top) > 2 and bool((values[1:] % 1 > 0).mean() > 0.9)
