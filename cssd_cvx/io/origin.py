"""What a reader took from a file, so that a command can say so."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class Origin:
    """Which part of a file or folder was read, and what was passed over.

    Attributes
    ----------
    path : str
    format : str
        Such as "TIFF" or "text table".
    taken : str
        The array, column or channel, in words; empty if the file holds just one thing.
    shape : tuple of int or None
        None where several arrays were read.
    positions : tuple of str
        Where the positions along the axes came from, in words.
    passed_over : tuple of str
        What else the file holds.
    """

    path: str
    format: str
    taken: str = ""
    shape: tuple[int, ...] | None = None
    positions: tuple[str, ...] = ()
    passed_over: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return the fields, ready for JSON."""
        return {k: list(v) if isinstance(v, tuple) else v for k, v in asdict(self).items()}


_LOG: ContextVar[list[dict[str, Any]] | None] = ContextVar("inputs_read", default=None)


@contextmanager
def inputs_read() -> Iterator[list[dict[str, Any]]]:
    """Collect what the readers take from each file or folder inside a ``with`` block.

    Yields
    ------
    list of dict
        It gains the fields of an `Origin` for each input, as that input is read.
    """
    log: list[dict[str, Any]] = []
    token = _LOG.set(log)
    try:
        yield log
    finally:
        _LOG.reset(token)


def record(origin: Origin) -> None:
    """Tell the innermost `inputs_read`, if there is one."""
    if (log := _LOG.get()) is not None and origin.to_dict() not in log:
        log.append(origin.to_dict())
