"""Sequences of frames, from a stack file or a folder, read one frame at a time."""

import functools
import operator
import re
import weakref
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from ..errors import InputError, TooLargeError
from ..tensor import dense
from ._formats import BINARY_SUFFIXES, TEXT_SUFFIXES, select, suffix
from ._stored import MAX_FRAMES, PathLike, reading, refuse_oversized, squeezed
from .readers import Signal, load, read_signal, to_signal, warn

_NOT_DATA = re.compile(r"[.~]|(readme|licen[cs]e|notes?|metadata)\.", re.IGNORECASE)


@dataclass(frozen=True)
class FileInfo:
    """What `describe` found.

    Attributes
    ----------
    shape : tuple of int
        The shape that `read_signal` would give; for a folder, the frames and then their shape.
    is_stack : bool
        True for a folder, and for an array with three or more axes.
    """

    shape: tuple[int, ...]
    is_stack: bool


class Frames:
    """A sequence of frames, made by `open_frames`. Close it, or use it in a ``with`` block.

    ``len(frames)`` counts them, and ``frames[i]`` reads one as a `Signal`. A frame that cannot
    be read raises `InputError`, and leaves the others readable.

    Attributes
    ----------
    names : tuple of str
        File names in a folder; "frame 0", "frame 1", ... in a stack.
    shape : tuple of int
        The shape of a frame. A file in a folder, or a TIFF page, may still have another.
    """

    def __init__(
        self,
        names: tuple[str, ...],
        shape: tuple[int, ...],
        read: Callable[[int], Signal],
        resources: ExitStack,
    ) -> None:
        self.names, self.shape, self._read = names, shape, read
        self._close = weakref.finalize(self, resources.close)

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, index: int) -> Signal:
        index = range(len(self))[operator.index(index)]
        if not self._close.alive:
            raise InputError("these frames are closed; read them inside the `with` block")
        return self._read(index)

    def close(self) -> None:
        """Release the file."""
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def describe(path: PathLike, *, variable: str | None = None) -> FileInfo:
    """Return the shape of a file or folder, and whether it is a stack, without loading a stack.

    Examples
    --------
    >>> import numpy as np
    >>> path = getfixture("tmp_path") / "stack.npy"
    >>> np.save(path, np.zeros((5, 20, 30)))
    >>> describe(path)
    FileInfo(shape=(5, 20, 30), is_stack=True)
    """
    if _is_folder(path):
        with _folder(Path(path), variable) as frames:
            return FileInfo((len(frames), *frames.shape), True)
    with reading(path), ExitStack() as resources:
        shape = squeezed(select(Path(path), variable, resources, matrix=False).shape)
    return FileInfo(shape, len(shape) > 2)


def open_frames(path: PathLike, *, variable: str | None = None, axis: int | None = None) -> Frames:
    """Open a stack file or a folder as a sequence of frames, in bounded memory.

    Parameters
    ----------
    path : str or path
        A stack (.npy, .npz, .mat, FITS, TIFF), or a folder with one frame a file, taken in
        natural order. A file with one signal or image gives one frame.
    variable : str, optional
        As in `read_signal`.
    axis : int, optional
        The axis of `describe`'s shape that counts the frames of a stack file. By default it is
        the first, or the last in a file from MATLAB.

    Examples
    --------
    >>> import numpy as np
    >>> path = getfixture("tmp_path") / "stack.npz"
    >>> np.savez_compressed(path, np.arange(24).reshape(3, 2, 4))
    >>> with open_frames(path) as frames:
    ...     print(len(frames), frames.names[2], frames[2].values[0])
    3 frame 2 [16. 17. 18. 19.]
    """
    if _is_folder(path):
        return _folder(Path(path), variable)
    with reading(path), ExitStack() as resources:
        stored = select(Path(path), variable, resources, matrix=False)
        axes = [i for i, n in enumerate(stored.shape) if n != 1]
        if axis is None and len(axes) < 3:
            return _files([Path(path)], squeezed(stored.shape), variable)
        if axis is not None and axis not in range(-len(axes), len(axes)):
            raise InputError(f"axis={axis!r} does not exist in an array with {len(axes)} axes")
        along = axes[stored.frame_axis if axis is None else axis]
        count, shape = stored.shape[along], stored.shape[:along] + stored.shape[along + 1 :]
        if count > MAX_FRAMES:
            raise TooLargeError(f"{count:,} frames are past the limit of {MAX_FRAMES:,}. Split it")
        refuse_oversized(shape if stored.part else stored.shape)
        loaded = functools.cache(lambda: dense(load(stored)))
        if stored.part is None:
            loaded()
        if stored.verify:
            stored.verify()

        def read(index: int) -> Signal:
            with reading(where := f"{path}, frame {index}"):
                raw = stored.part(along, index) if stored.part else loaded().take(index, along)
                signal = to_signal(raw, stored)
            warn(where, None, signal)
            return signal

        names = tuple(f"frame {index}" for index in range(count))
        frames = Frames(names, squeezed(shape), read, resources.pop_all())
    warn(path, stored.note)
    return frames


def _is_folder(path: PathLike) -> bool:
    with reading(path):
        return Path(path).is_dir()


def _natural(path: Path) -> tuple[list[str | int], str]:
    """Sort frame2 before frame10."""
    parts = re.split(r"(\d+)", path.stem.casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], path.name


def _folder(folder: Path, variable: str | None) -> Frames:
    with reading(folder):
        entries = [p for p in folder.iterdir() if not _NOT_DATA.match(p.name) and not p.is_dir()]
    # Text beside pictures is a log or a table of labels; a picture beside spectra is a preview.
    kinds = ([p for p in entries if suffix(p) in kind] for kind in (BINARY_SUFFIXES, TEXT_SUFFIXES))
    files = max(kinds, key=len)
    files.sort(key=_natural)
    if not files:
        known = ", ".join(sorted(BINARY_SUFFIXES | TEXT_SUFFIXES))
        raise InputError(f"{folder}: the folder holds no data files ({known})")
    # A vote, so that one odd file at the start does not make all the others look wrong.
    shapes: Counter[tuple[int, ...]] = Counter()
    for file in files:
        with suppress(InputError):
            shapes[describe(file, variable=variable).shape] += 1
        if shapes.total() == 5:
            break
    shape = shapes.most_common(1)[0][0] if shapes else describe(files[0], variable=variable).shape
    return _files(files, shape, variable)


def _files(files: list[Path], shape: tuple[int, ...], variable: str | None) -> Frames:
    names = tuple(file.name for file in files)
    return Frames(names, shape, lambda i: read_signal(files[i], variable=variable), ExitStack())
