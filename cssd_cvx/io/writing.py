"""Writing that leaves no half-written file, overwrites nothing unasked, and keeps text as text."""

import csv
import io
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ..errors import InputError
from ._stored import PathLike


@contextmanager
def atomic_write(path: PathLike, *, overwrite: bool = False) -> Iterator[BinaryIO]:
    """Open a binary file that appears at ``path``, whole, only if the block ends without error.

    Missing folders are created. A new file gets the usual permissions, and a replaced one keeps
    its own.

    Parameters
    ----------
    path : str or path
    overwrite : bool
        Replace the file if it exists.

    Yields
    ------
    file
        A temporary file beside ``path``, open for writing bytes.

    Raises
    ------
    InputError
        The file exists and ``overwrite`` is false, or it cannot be written.

    Examples
    --------
    >>> path = getfixture("tmp_path") / "note.txt"
    >>> with atomic_write(path) as file:
    ...     _ = file.write(b"done")
    ...     path.exists()
    False
    >>> path.read_text()
    'done'
    """
    target = Path(os.path.realpath(path))
    temporary = target.parent / f".cssd-{secrets.token_hex(8)}.tmp"
    exists = InputError(
        f"{path} already exists. Choose another name, or pass --force (overwrite=True in Python)"
    )
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"cannot write {path}: it is a folder or a device, not a file")
        if target.exists() and not overwrite:
            raise exists
        target.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if overwrite:
            with suppress(OSError):
                shutil.copymode(target, temporary)
        else:
            # A link fails if the name was taken meanwhile, where a rename would replace it.
            with suppress(OSError):
                os.link(temporary, target)
                return
            if target.exists():
                raise exists
        temporary.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def csv_line(cells: Iterable[object]) -> bytes:
    """Return one CSV row in UTF-8, in which no text can be taken for a spreadsheet formula.

    Parameters
    ----------
    cells : iterable
        Text that starts like a formula gets a leading apostrophe. Numbers are written in full,
        and None as an empty cell.

    Returns
    -------
    bytes
        The row with its line end.

    Examples
    --------
    >>> csv_line(["=1+1", -2.5, None, "a,b"])
    b'\\'=1+1,-2.5,,"a,b"\\r\\n'
    """
    line = io.StringIO()
    csv.writer(line).writerow(_as_text(cell) for cell in cells)
    return line.getvalue().encode("utf-8", errors="backslashreplace")


def _as_text(cell: object) -> object:
    if isinstance(cell, os.PathLike):
        cell = os.fspath(cell)
    if not isinstance(cell, str):
        return cell
    # A spreadsheet set to another delimiter starts a new cell after each ; or tab.
    return re.sub(r"""(^|[;\t\r\n])(?=[\s"]*[-=+@＝＋－＠])""", r"\1'", cell)


def write_csv(
    path: PathLike,
    header: Iterable[str],
    rows: Iterable[Iterable[object]],
    *,
    overwrite: bool = False,
) -> None:
    """Write a table with `atomic_write`, each row as `csv_line` spells it.

    Parameters
    ----------
    path : str or path
    header : iterable of str
        The columns' names.
    rows : iterable of iterables
        The cells of each row.
    overwrite : bool
        Replace the file if it exists.

    Raises
    ------
    InputError
        As in `atomic_write`.

    Examples
    --------
    >>> path = getfixture("tmp_path") / "scores.csv"
    >>> write_csv(path, ["name", "score"], [["@home.png", 3.5]])
    >>> path.read_text().splitlines()
    ['name,score', "'@home.png,3.5"]
    """
    with atomic_write(path, overwrite=overwrite) as file:
        file.write(csv_line(header))
        file.writelines(map(csv_line, rows))
