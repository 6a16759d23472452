"""Find the table of numbers in a text file, among titles, headings, labels and footers."""

import re
from array import array
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..tensor import Array
from ._dialect import EMPTY, MISSING, NUMBER, STAMP, TEXT, Dialect, is_comment, sniff

_DECIMAL_NUMBER = re.compile(r"(?<![\w.])\d+[.,]\d+(?![\d.])")


@dataclass(frozen=True)
class Table:
    """The columns of numbers, with their headings if they have any."""

    values: Array
    names: list[str] | None
    labelled: bool
    """Dates or times come before the numbers."""
    left_out: str | None
    """Describes a column, after the first column of numbers, that holds none."""
    note: str | None


class _Rows:
    """The lines that hold anything; a row's pattern has one letter a cell, for its kind."""

    def __init__(self, lines: list[str]) -> None:
        self.lines, self.dialect = lines, sniff(lines)
        self.numbers, self.starts, self.flat = array("q"), array("q"), array("d")
        self.patterns: list[str] = []
        shared: dict[str, str] = {}
        for number, line in enumerate(lines):
            if not line.strip() or is_comment(line):
                continue
            pattern, values = self.dialect.parse(self.dialect.split(line))
            if pattern == EMPTY:  # A quoted empty cell is how one column spells a missing value.
                pattern = MISSING
            if pattern.strip(EMPTY):
                self.numbers.append(number)
                self.patterns.append(shared.setdefault(pattern, pattern))
                self.starts.append(len(self.flat))
                self.flat.extend(values)

    def cells(self, row: int) -> list[str]:
        return [cell.strip() for cell in self.dialect.split(self.lines[self.numbers[row]])]

    def say(self, row: int, what: str) -> str:
        return f"line {self.numbers[row] + 1} {what}: {self.lines[self.numbers[row]][:80]!r}"

    def values(self, body: range, columns: list[int]) -> Array:
        places = np.asarray(self.starts)[body.start : body.stop, None] + columns
        present = np.array([len(self.patterns[row]) for row in body])[:, None] > columns
        return np.where(present, np.asarray(self.flat).take(places, mode="clip"), np.nan)


def find_table(lines: list[str]) -> Table:
    """Return the rows that look like the commonest row with a number in it."""
    rows = _Rows(lines)
    counts = Counter(pattern for pattern in rows.patterns if NUMBER in pattern)
    if not counts:
        example = f"; {rows.say(-1, 'reads')}" if rows.patterns else ""
        raise InputError(f"no table of numbers was found{example}")
    usual = max(counts, key=lambda pattern: (counts[pattern], pattern.count(NUMBER)))
    body = _body(rows, usual)
    used = set(rows.patterns[body.start : body.stop])
    columns = sorted(
        {i for pattern in used for i, kind in enumerate(pattern) if kind == NUMBER}
        - {i for i, kind in enumerate(usual) if kind in (STAMP, TEXT)}
    )
    values, top = rows.values(body, columns), rows.cells(body.start)
    notes = [rows.dialect.note, *_near_misses(rows, body, usual)]
    headings = _headings(lines[: rows.numbers[body.start]], rows.dialect, usual)
    if not headings and _numbers_columns(top, values):
        headings, values = top, values[1:]
        if top[0] and len(top) <= 8:
            notes.append(rows.say(body.start, "was taken as headings"))
    names = [headings[i] if i < len(headings) else "" for i in columns] if headings else None
    # Data frames are saved with a first column that has no heading and counts the rows.
    if names and len(names) > 1 and not names[0] and (np.diff(values[:, 0]) == 1).all():
        names, values = names[1:], values[:, 1:]
    others = [
        f"column {i + 1} of the file holds no plain numbers (its first cell is {cell[:40]!r})"
        for i in sorted(set(range(columns[0], len(usual))) - set(columns))
        if (cell := top[i] if i < len(top) else "") or i < len(headings)
    ]
    note = "; ".join(filter(None, notes)) or None
    return Table(values, names, STAMP in usual[: columns[0]], others[0] if others else None, note)


def _body(rows: _Rows, usual: str) -> range:
    """Return the table's rows. An odd one among them is an error, so that none is lost unseen."""
    patterns = rows.patterns
    fits = {pattern: _fits(pattern, usual) for pattern in set(patterns)}
    numeric = np.flatnonzero([fits[pattern] and NUMBER in pattern for pattern in patterns])
    first, last = int(numeric[0]), int(numeric[-1])

    def is_gap(row: int) -> bool:  # Dashes alone are a rule, or a line of units.
        cells = rows.cells(row)
        return fits[patterns[row]] and (cells == [""] or bool("".join(cells).strip("-")))

    while first > 0 and is_gap(first - 1):
        first -= 1
    while last + 1 < len(patterns) and is_gap(last + 1):
        last += 1
    for row in range(max(first - 1, 0), min(last + 2, len(patterns))):
        pattern = patterns[row]
        if not fits[pattern]:
            starts_alike = pattern[0] == usual[0] != TEXT and len(pattern) == len(usual)
            cut_short = row > last and pattern[0] in (NUMBER, STAMP)
            if first < row < last or starts_alike or cut_short:
                raise InputError(rows.say(row, "is not a row of numbers like the others"))
        elif first <= row <= last and (
            len(pattern) <= usual.rindex(NUMBER) or NUMBER in pattern[len(usual) :]
        ):
            raise InputError(
                rows.say(row, f"has {len(pattern)} cells where most have {len(usual)}")
            )
    return range(first, last + 1)


def _near_misses(rows: _Rows, body: range, usual: str) -> list[str]:
    """Name the lines just outside the table that could be mistyped rows of it."""
    notes = []
    for row in (body.start - 1, body.stop):
        if not 0 <= row < len(rows.patterns):
            continue
        cells = rows.cells(row) if len(usual) > 1 else [" ".join(rows.cells(row))]
        wanted = [cell for cell, kind in zip(cells, usual, strict=False) if kind == NUMBER]
        has_number = len(usual) > 1 and NUMBER in rows.patterns[row]
        if (
            len(cells) == len(usual)
            and all(re.search(r"\d", cell) for cell in wanted)
            and (has_number or any(map(_DECIMAL_NUMBER.search, wanted)))
        ):
            if has_number and any(
                kind != NUMBER and _DECIMAL_NUMBER.search(cell)
                for cell, kind in zip(cells, rows.patterns[row], strict=True)
            ):
                raise InputError(rows.say(row, "is not a row of numbers like the others"))
            notes.append(rows.say(row, "was not read as data"))
    return notes


def _fits(pattern: str, usual: str) -> bool:
    """Return whether a row has numbers and stamps where the usual row does, gaps aside."""
    allowed = {NUMBER: NUMBER + MISSING + EMPTY, STAMP: STAMP + NUMBER + MISSING + EMPTY}
    allowed[MISSING] = allowed[NUMBER]
    pairs = list(zip(pattern, usual, strict=False))
    if any(want in allowed and cell not in allowed[want] for cell, want in pairs):
        return False
    if any(want == NUMBER and cell in (NUMBER, MISSING) for cell, want in pairs):
        return True
    return len(pattern) == len(usual) and pattern[0] == usual[0] != TEXT


def _headings(above: list[str], dialect: Dialect, usual: str) -> list[str]:
    """Return the headings from the lines just above the table; a line of units may follow them."""
    found: list[str] = []
    filled = [line for line in above if line.strip(f' \t"{dialect.delimiter}')]
    for line in filled[:-3:-1]:
        cells = [cell.strip() for cell in dialect.split(line.lstrip("#%/ "))]
        while cells and not cells[-1]:
            cells.pop()
        if not len(usual.rstrip(EMPTY)) <= len(cells) <= len(usual):
            break
        found = cells
        if not all(re.fullmatch(r"[(\[].*[)\]]|[-=]*", cell) for cell in cells):
            break
    return found


def _numbers_columns(top: list[str], values: Array) -> bool:
    """Return whether the first row is a data frame's default headings: 0, 1, 2, ..."""
    corner = top[0] == ""
    if len(values) < 2 or top[corner:] != [str(i) for i in range(len(top) - corner)]:
        return False
    if corner:
        return bool((np.diff(values[1:, 0]) == 1).all())
    # Above whole numbers that row may well be data, unless it is long and the next is no ramp.
    fractions = (values[1:] != np.rint(values[1:])).mean() > 0.9
    return bool(len(top) > 2 and (fractions or (len(top) >= 16 and np.ptp(np.diff(values[1])) > 0)))
