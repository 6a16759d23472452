"""Recognise a file by its content, and pick the array that the user means."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from ..errors import InputError
from ._container import MAGIC
from ._fits import open_fits
from ._images import open_picture, open_tiff
from ._matlab import open_hdf5, open_mat
from ._numpy import open_npy, open_npz
from ._stored import Stored, grey, listing, shape_text
from ._text import open_text

Opener = Callable[[Path, ExitStack], list[Stored]]

TEXT_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".asc", ".xy"}
BINARY_SUFFIXES = {".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".npy", ".npz", ".mat"}
BINARY_SUFFIXES |= {".fits", ".fit", ".fts", ".fz"}

_HDF5 = b"\x89HDF\r\n\x1a\n"
_SIGNATURES: list[tuple[tuple[bytes, ...], Opener]] = [
    ((b"\x89PNG", b"\xff\xd8\xff"), open_picture),
    ((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), open_tiff),
    ((b"\x93NUMPY",), open_npy),
    ((b"PK\3\4", b"PK\5\6"), open_npz),
    ((b"MATLAB 7.3 MAT", _HDF5), open_hdf5),
    ((b"MATLAB 5.0 MAT",), open_mat),
    ((b"SIMPLE  =",), open_fits),
]


def suffix(path: Path) -> str:
    """Return the suffix in lower case, looking through the ``.gz`` of a FITS file."""
    return ".fits" if path.name.lower().endswith((".fits.gz", ".fit.gz")) else path.suffix.lower()


def opener(path: Path) -> Opener | None:
    """Return the function that opens this file, or None for text."""
    path.stat()
    if not path.is_file():
        raise InputError(f"this is {'a folder, ' if path.is_dir() else ''}not a regular file")
    with path.open("rb") as stream:
        head = stream.read(520)
    if not head:
        raise InputError("the file is empty")
    if head.startswith(MAGIC):
        raise InputError("this is a measurement file, not a signal. `cssd decompose` reads it")
    for signatures, function in _SIGNATURES:
        if head.startswith(signatures):
            return function
    if head[:2] == b"BM" and b"\0" in head[:18]:
        return open_picture
    if head[512:] == _HDF5:
        return open_hdf5
    if suffix(path) == ".fits" and head[:2] == b"\x1f\x8b":
        return open_fits
    if suffix(path) == ".mat" and (b"\0" in head[:128] or head.startswith(b"MATLAB")):
        return open_mat  # Version 4 has no signature.
    if suffix(path) in BINARY_SUFFIXES - {".mat"}:
        raise InputError(f"the file is damaged, or not the {suffix(path)} file that its name says")
    return None


def select(path: Path, variable: str | None, resources: ExitStack, *, matrix: bool) -> Stored:
    """Open a file and return its only array, or the one called ``variable``."""
    variable = None if variable is None else str(variable)
    if (function := opener(path)) is None:
        return open_text(path, variable, matrix=matrix)
    arrays = function(path, resources)
    # A scalar beside an array is a setting, not a second signal.
    candidates = [array for array in arrays if math.prod(array.shape) > 1] or arrays
    if not candidates:
        raise InputError(
            "the file holds no array of numbers (text, cells and structs are not read)"
        )
    choices = listing([f"{array.name!r} ({shape_text(array.shape)})" for array in candidates])
    if variable is not None and function not in (open_picture, open_tiff, open_npy):
        candidates = [array for array in arrays if array.name == variable] or [
            array for array in arrays if array.name.casefold() == variable.casefold()
        ]
    if len(candidates) != 1:
        cause = "the file holds several arrays"
        if variable is not None:
            cause = f"no array of numbers is called {variable!r}"
        raise InputError(f"{cause}. Choose one with --variable (variable= in Python): {choices}")
    stored = candidates[0]
    if 0 in stored.shape:
        raise InputError(f"{stored.name!r} is empty")
    return stored if matrix else _without_colour(stored)


def _without_colour(stored: Stored) -> Stored:
    """Read a bare array of 8-bit pictures with 3 or 4 channels as grey."""
    shape, part = stored.shape, stored.part
    if not (
        stored.maybe_colour and len(shape) > 2 and shape[-1] in (3, 4) and min(shape[-3:-1]) > 4
    ):
        return stored
    return replace(
        stored,
        shape=shape[:-1],
        sample_bytes=shape[-1],
        load=lambda: grey(stored.load()),
        part=None if part is None else lambda axis, index: grey(part(axis, index)),
        frame_axis=0,
        note=f"the last axis of this 8-bit array ({shape_text(shape)}) is taken as colour and "
        "read as grey. To keep it as an axis, save the array in another type",
    )
