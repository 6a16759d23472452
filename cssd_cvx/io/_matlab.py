"""MATLAB files: versions 4 to 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import functools
import io
import math
import struct
import zlib
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..tensor import Array
from ._stored import Stored, extra, refuse_oversized

_CLASSES = {"double": "f8", "single": "f4", "logical": "?", "sparse": "f8"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_COMPRESSED = 15
_PLAIN_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16)
_NUMERIC_CLASSES = range(5, 16)


def open_mat(path: Path, resources: ExitStack) -> list[Stored]:
    """Return the numeric variables of a file of version 4 to 7."""
    from scipy.io import loadmat, whosmat

    stream = resources.enter_context(path.open("rb"))
    header = stream.read(128)
    by_scipy = b"Platform: posix" in header or b"Platform: nt" in header

    order = None if b"\0" in header[:4] else "<" if header[126:] == b"IM" else ">"
    starts = _starts(stream, order) if order else []

    def load(number: int, name: str, most_bytes: int) -> Any:
        if order is None:  # Version 4 is plain arrays, one after another.
            return loadmat(stream, variable_names=[name])[name]
        stream.seek(starts[number])
        return loadmat(io.BytesIO(header + _element(stream, order, most_bytes)))[name]

    return [
        Stored(
            name,
            shape,
            np.dtype(_CLASSES[kind]).itemsize,
            functools.partial(
                load, number, name, 2**31 if kind == "sparse" else 16 * math.prod(shape) + 4096
            ),
            # MATLAB stacks frames along the last axis, and Python along the first.
            frame_axis=0 if by_scipy and shape[0] < min(shape[1:]) else -1,
            sparse=kind == "sparse",
            maybe_colour=kind == "uint8" and shape[-1] == 3,
        )
        for number, (name, shape, kind) in enumerate(whosmat(stream))
        if kind in _CLASSES and not name.startswith("__")
    ]


def _starts(stream: BinaryIO, order: str) -> list[int]:
    """Return where each variable starts."""
    starts, position, size = [], 128, stream.seek(0, 2)
    while position + 8 <= size:
        starts.append(stream.seek(position))
        position += 8 + struct.unpack(f"{order}II", stream.read(8))[1]
    if position > size:
        raise InputError(f"the file is truncated: it needs {position:,} bytes, but has {size:,}")
    return starts


def _element(stream: BinaryIO, order: str, most_bytes: int) -> bytes:
    """Return one variable, unpacked and checked: on an unknown type code, SciPy crashes."""
    kind, length = struct.unpack(f"{order}II", tag := stream.read(8))
    if kind == _COMPRESSED:
        unpacker = zlib.decompressobj()
        element = unpacker.decompress(stream.read(length), most_bytes)
    else:
        element = tag + stream.read(length)
    if struct.unpack_from(f"{order}I", element, 16)[0] & 0xFF not in _NUMERIC_CLASSES:
        raise ValueError("the variable has an unknown class")
    position = 24  # Past the variable's own tag and its flags.
    while position + 8 <= len(element):
        kind, length = struct.unpack_from(f"{order}II", element, position)
        if kind >> 16:  # Up to four bytes of data are packed into their tag.
            kind, length = kind & 0xFFFF, 0
        if kind not in _PLAIN_TYPES or position + 8 + length > len(element):
            raise ValueError("a part of the variable has an unknown type or a wrong length")
        position += 8 + length + -length % 8
    return element


def open_hdf5(path: Path, resources: ExitStack) -> list[Stored]:
    """Return the numeric variables of a file of version 7.3; a struct's are named ``s.field``."""
    h5py = extra("h5py", "Reading a MATLAB v7.3 file")
    with path.open("rb") as stream:
        from_matlab = stream.read(6) == b"MATLAB" or path.suffix.lower() == ".mat"
    file = resources.enter_context(h5py.File(path, "r"))
    found: list[Stored] = []

    def visit(name: str, node: Any) -> None:
        if name.startswith("#") or "MATLAB_sparse" in node.parent.attrs:
            return
        name = name.replace("/", ".")
        kind = node.attrs.get("MATLAB_class", "double")
        if (kind.decode() if isinstance(kind, bytes) else kind) not in _CLASSES:
            return
        if "MATLAB_sparse" in node.attrs:
            found.append(_sparse(name, node))
        elif node.attrs.get("MATLAB_empty", 0):  # The dataset then holds the shape.
            found.append(Stored(name, (0, 0), 8, lambda: np.zeros((0, 0))))
        elif isinstance(node, h5py.Dataset) and (node.dtype.kind in "biufc" or node.dtype.names):
            found.append(_dense(name, node, from_matlab))

    file.visititems(visit)
    return found


def _values(node: Any, index: Any = ()) -> Array:
    if node.external or node.is_virtual:
        raise InputError(f"{node.name!r} keeps its data in other files, which are not followed")
    values = np.asarray(node[index])
    if values.dtype.names == ("real", "imag"):
        return values["real"] + 1j * values["imag"]
    return values


def _dense(name: str, node: Any, reverse: bool) -> Stored:
    """MATLAB writes in column-major order, so HDF5 shows its axes reversed."""

    def load(index: Any = ()) -> Array:
        return _values(node, index).T if reverse else _values(node, index)

    def part(axis: int, index: int) -> Array:
        return load((slice(None),) * (node.ndim - 1 - axis if reverse else axis) + (index,))

    shape = node.shape[::-1] if reverse else node.shape
    colour = node.dtype == np.uint8 and shape[-1:] == (3,)
    return Stored(
        name, shape, node.dtype.itemsize, load, part, -1 if reverse else 0, maybe_colour=colour
    )


def _sparse(name: str, group: Any) -> Stored:
    shape = (int(group.attrs["MATLAB_sparse"]), group["jc"].size - 1)

    def load() -> Any:
        if "data" not in group:
            return sparse.csc_array(shape)
        for key in ("data", "ir", "jc"):
            refuse_oversized(group[key].shape)
        rows, starts = (_values(group[key]).ravel().astype(np.int64) for key in ("ir", "jc"))
        return sparse.csc_array((_values(group["data"]).ravel(), rows, starts), shape)

    return Stored(name, shape, 8, load, sparse=True)
