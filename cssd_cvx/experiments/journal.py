"""The finished repetitions of a study, one JSON line each, so that a run can resume."""

import json
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io import atomic_write
from .study import Row

_FORMAT, _VERSION = "cssd-trials", 1
_REMEDY = "Choose another folder, or pass --force (overwrite=True in Python) to start again"


class Journal:
    """Reads what a folder holds of a study, or with ``overwrite`` forgets it, and adds to it."""

    def __init__(self, folder: Path, settings: dict[str, Any], overwrite: bool) -> None:
        self._path = folder / "trials.jsonl"
        self._header = _line({"format": _FORMAT, "version": _VERSION, "settings": settings})
        self.rows: dict[int, list[Row]] = {}
        if overwrite:
            self._start()
        elif self._path.is_file():
            self.rows = self._read()
        elif any(folder.glob("[!.]*")):
            raise InputError(f"{folder} holds other files. {_REMEDY}")

    def _start(self) -> None:
        with atomic_write(self._path, overwrite=True) as file:
            file.write(self._header)

    def add(self, repetition: int, rows: list[Row]) -> None:
        """Keep one repetition's rows."""
        if not self._path.is_file():
            self._start()
        # The newline comes first, so that it also ends a line that an interruption cut short.
        with self._path.open("ab") as file:
            file.write(b"\n" + _line({"repetition": repetition, "rows": rows}))
        self.rows[repetition] = rows

    def _read(self) -> dict[int, list[Row]]:
        header, *entries = map(_parse, self._path.read_bytes().split(b"\n"))
        if header.get("format") != _FORMAT or not isinstance(header.get("settings"), dict):
            raise InputError(f"{self._path} is not a record of trials. {_REMEDY}")
        if header.get("version") != _VERSION:
            raise InputError(f"{self._path} is from a later release of cssd-cvx. {_REMEDY}")
        saved, wanted = header["settings"], _parse(self._header)["settings"]
        if changed := sorted(key for key in saved | wanted if saved.get(key) != wanted.get(key)):
            raise InputError(
                f"{self._path.parent} holds a run that differs in {', '.join(changed)}. {_REMEDY}"
            )
        return {e["repetition"]: e["rows"] for e in entries if e.keys() == {"repetition", "rows"}}


def _line(value: dict[str, Any]) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()


def _parse(line: bytes) -> dict[str, Any]:
    """Return a line's object, or an empty one if it is damaged; its repetition then runs again."""
    try:
        value = json.loads(line)
    except ValueError:
        return {}
    return value if isinstance(value, dict) else {}
