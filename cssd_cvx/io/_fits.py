"""FITS files. Rows keep the order in which they are stored."""

import functools
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..tensor import Array
from ._stored import Stored, extra


def open_fits(path: Path, resources: ExitStack) -> list[Stored]:
    """Return the images, or the tables' numeric columns if there is no image."""
    fits = extra("astropy.io.fits", "Reading a FITS file")
    stream = resources.enter_context(path.open("rb"))
    zipped = stream.read(2) == b"\x1f\x8b"
    stream.seek(0)
    # Astropy would scale 16-bit data in float32, which loses digits.
    units = resources.enter_context(fits.open(stream, memmap=False, do_not_scale_image_data=True))
    names = [unit.name for unit in units]
    images, columns = [], []
    for number, unit in enumerate(units):
        compressed = isinstance(unit, fits.CompImageHDU)
        end = 0 if zipped or compressed else unit.fileinfo()["datLoc"] + unit.size
        if end > (size := path.stat().st_size):
            raise InputError(
                f"the file is truncated: its headers promise {end:,} bytes, but it has {size:,}"
            )
        name = unit.name if unit.name and names.count(unit.name) == 1 else str(number)
        if compressed or unit.is_image:
            if unit.shape:
                images.append(_image(name, unit))
        elif isinstance(unit, fits.BinTableHDU | fits.TableHDU):
            columns += [
                Stored(
                    f"{name}.{column.name}",
                    (unit.header["NAXIS2"], *column.dtype.shape),
                    column.dtype.base.itemsize,
                    functools.partial(_column, unit, column),
                )
                for column in unit.columns
                if column.dtype.base.kind in "iuf"
            ]
    return images or columns


def _column(unit: Any, column: Any) -> Array:
    values = np.array(unit.data[column.name])
    return values if column.null is None else np.where(values == column.null, np.nan, values)


def _image(name: str, unit: Any) -> Stored:
    scale, zero = unit.header.get("BSCALE", 1), unit.header.get("BZERO", 0)
    blank = unit.header.get("BLANK")

    def load(index: Any = ...) -> Array:
        raw = np.asarray(unit.section[index])
        if raw.dtype.itemsize == 8 and raw.dtype.kind == "i" and (scale, zero) == (1, 2**63):
            # Unsigned 64-bit data: in floating point the offset would swallow small values.
            values = (raw.astype(np.uint64) ^ np.uint64(zero)).astype(np.float64)
        else:
            values = raw.astype(np.float64) * scale + zero
        if blank is not None and raw.dtype.kind in "iu":
            values[raw == blank] = np.nan
        return values

    def part(axis: int, index: int) -> Array:
        return load((slice(None),) * axis + (index,))

    return Stored(name, tuple(unit.shape), abs(unit.header["BITPIX"]) // 8, load, part)
