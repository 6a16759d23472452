"""PNG, JPEG and BMP through Pillow, and TIFF through tifffile, as grey values seen upright."""

import logging
import math
import struct
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, TooLargeError
from ..tensor import Array
from ._stored import MAX_SAMPLES, Stored, extra, grey, refuse_oversized, shape_text

_ORIENTATION = 274
_MIN_IS_WHITE, _MIN_IS_BLACK, _RGB, _PALETTE, _YCBCR = 0, 1, 2, 3, 6
_BUILT_IN_CODECS = (1, 8, 32773, 32946, 34925)  # None, Deflate (twice), PackBits and LZMA.
_JPEG_CODECS = (6, 7)
_QUIET = logging.NullHandler()


def _upright(values: Array, orientation: Any) -> Array:
    """Apply an EXIF or TIFF orientation."""
    if orientation in (5, 6, 7, 8):
        values = values.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        values = values[:, ::-1]
    return values[::-1] if orientation in (3, 4, 7, 8) else values


def _upright_shape(rows: int, columns: int, orientation: Any) -> tuple[int, int]:
    return (columns, rows) if orientation in (5, 6, 7, 8) else (rows, columns)


def open_picture(path: Path, resources: ExitStack) -> list[Stored]:
    """Return the picture in a PNG, JPEG or BMP file."""
    from PIL import Image

    stream = resources.enter_context(path.open("rb"))
    head = stream.read(26)
    try:
        image = Image.open(stream, formats=("PNG", "JPEG", "BMP"))
    except Image.DecompressionBombError as error:
        raise TooLargeError(
            f"the picture is past the limit of {MAX_SAMPLES:,} pixels. Crop it"
        ) from error
    except Image.UnidentifiedImageError as error:
        raise ValueError("the picture's header cannot be read") from error
    refuse_oversized(image.size[::-1])
    depth, channels = 8, len(image.getbands())
    if image.format == "PNG":
        if getattr(image, "n_frames", 1) > 1:
            raise InputError("this PNG is animated. Save its frames in a folder or as a TIFF stack")
        depth, channels = head[24], {2: 3, 4: 2, 6: 4}.get(head[25], 1)
        image.verify()  # Decoding alone skips the checksums of the pixel data.
        image = Image.open(stream, formats=("PNG",))
    elif image.mode == "1":
        depth = 1
    orientation = image.getexif().get(_ORIENTATION)

    def load() -> Array:
        if depth == 16 and channels > 1:  # Pillow would keep only the high bytes.
            codecs = extra("imagecodecs", "Reading a 16-bit colour PNG in full")
            values = grey(codecs.png_decode(path.read_bytes()))
        elif image.mode == "L" and depth < 8:  # Pillow stretches these to 0..255.
            values = np.asarray(image) // (255 // (2**depth - 1))
        elif image.mode in ("1", "L") or depth == 16:
            values = np.asarray(image)
        else:
            values = grey(np.asarray(image.convert("RGBA")))
        return _upright(values, orientation)

    shape = _upright_shape(image.height, image.width, orientation)
    return [Stored(path.stem, shape, channels * depth / 8, load)]


def open_tiff(path: Path, resources: ExitStack) -> list[Stored]:
    """Return all the pages of a TIFF file, thumbnails aside, as one array."""
    import tifffile

    logging.getLogger("tifffile").addHandler(_QUIET)
    file: Any = resources.enter_context(tifffile.TiffFile(path))
    numbers = [number for number, page in enumerate(file.pages) if not page.is_reduced] or [0]
    # tifffile stops without an error where the chain of pages leaves the file.
    file.filehandle.seek(file.pages.next_page_offset)
    if struct.unpack(file.tiff.offsetformat, file.filehandle.read(file.tiff.offsetsize))[0]:
        raise InputError(f"the file is truncated or damaged after page {len(file.pages)}")
    first = file.pages[numbers[0]]
    shape = _page_shape(first)
    sample_bytes = first.samplesperpixel * np.max(first.bitspersample) / 8
    count = len(numbers)
    if count == 1 and (file.is_imagej or file.is_shaped) and first.is_final:
        # Large ImageJ stacks describe one page, and store the others straight after it.
        count = file.series[0].size // first.size
        count = max(count, (file.imagej_metadata or {}).get("images", 1))
        if first.dataoffsets[0] + count * first.nbytes > file.filehandle.size:
            raise InputError(f"the file is truncated: it is too short for its {count} pages")

    def page(index: int) -> Array:
        if count == len(numbers):
            return _page(file.pages[numbers[index]].aspage(), file)
        file.filehandle.seek(first.dataoffsets[0] + index * first.nbytes)
        raw = file.filehandle.read_array(file.byteorder + first.dtype.char, first.size)
        return _page_values(first, raw.reshape(first.shaped))

    def load() -> Array:
        values = np.empty((count, *shape))
        for index in range(count):
            if (pixels := page(index)).shape != shape:
                raise InputError(
                    f"page {index} is {shape_text(pixels.shape)}, but the first is "
                    f"{shape_text(shape)}"
                )
            values[index] = pixels
        return values

    def part(axis: int, index: int) -> Array:
        if axis == 0:
            return page(index)
        refuse_oversized((count, *shape))
        return load().take(index, axis)

    return [Stored(path.stem, (count, *shape), sample_bytes, load, part)]


def _has_colour(page: Any) -> bool:
    return page.photometric in (_RGB, _YCBCR) or (
        page.samplesperpixel == 2 and tuple(page.extrasamples) in ((1,), (2,))
    )


def _page_shape(page: Any) -> tuple[int, ...]:
    """Return planes, rows and columns; samples that are not colours count as planes."""
    planes = page.imagedepth * (1 if _has_colour(page) else page.samplesperpixel)
    orientation = page.tags.valueof(_ORIENTATION)
    return (planes, *_upright_shape(page.imagelength, page.imagewidth, orientation))


def _page(page: Any, file: Any) -> Array:
    refuse_oversized(_page_shape(page))
    refuse_oversized((page.tilelength, page.tilewidth))
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
    if max(ends) > file.filehandle.size:
        raise InputError("the file is truncated: the pixels lie past its end")
    if len(page.dataoffsets) < math.prod(page.chunked):  # tifffile would fill them with zeros.
        raise InputError("the file is damaged: some strips of pixels are absent")
    if (
        page.compression not in _BUILT_IN_CODECS
        or page.predictor > 2
        or page.bitspersample not in (1, 8, 16, 32, 64, 128)
    ):
        name = getattr(page.compression, "name", page.compression)
        extra("imagecodecs", f"Decoding this TIFF (compression {name}, {page.bitspersample} bits)")
    return _page_values(page, page.asarray(squeeze=False, maxworkers=1))


def _page_values(page: Any, raw: Array) -> Array:
    """Interpret samples with the axes (separate samples, depth, rows, columns, samples)."""
    if raw.dtype.kind == "c":
        raise InputError("the pixels are complex; only real data is supported")
    pixels = raw.transpose(2, 3, 1, 0, 4).reshape(*raw.shape[2:4], raw.shape[1], -1)
    kind = page.photometric
    if kind == _PALETTE:
        palette = page.colormap.T
        # Palettes have 16 bits, and writers widen 8-bit colours by 256 or by 257.
        widened = not (palette % 257).any() or not (palette % 256).any()
        values = grey(palette >> 8 if widened else palette)[pixels[..., 0].astype(np.intp)]
    elif kind == _YCBCR and page.compression not in _JPEG_CODECS:
        values = pixels[..., 0].astype(np.float64)
    elif _has_colour(page):
        alpha = tuple(page.extrasamples)[:1] in ((1,), (2,))
        values = grey(pixels[..., : (3 if kind in (_RGB, _YCBCR) else 1) + alpha])
    elif kind in (_MIN_IS_WHITE, _MIN_IS_BLACK):
        values = pixels.reshape(*pixels.shape[:2], -1).astype(np.float64)
    else:
        name = getattr(kind, "name", kind)
        raise InputError(f"the TIFF colour space {name} is not supported. Save it as grey or RGB")
    if (nodata := page.tags.valueof("GDAL_NODATA")) is not None:
        values[values == raw.dtype.type(float(nodata))] = np.nan
    if kind == _MIN_IS_WHITE and 262 in page.tags:
        values = (2**page.bitspersample - 1 if raw.dtype.kind in "bu" else 0) - values
    return np.moveaxis(_upright(values, page.tags.valueof(_ORIENTATION)), 2, 0)
