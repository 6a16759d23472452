"""Measurements to bytes and back. Decoding is part of the file format, and must never change.

A bright smooth background spreads over all the measurements and would use up the quantiser's
range. So the measurements of a low-order polynomial are fitted and stored exactly, and only the
rest is rounded.
"""

import math
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander

from ..errors import InputError
from ..tensor import Array, mode_products

BITS = (8, 16, 32, 64)


class Quantiser:
    """Encodes and decodes the frames of one file."""

    def __init__(self, shape: Sequence[int], matrices: Sequence[Array] | None, bits: int) -> None:
        self.shape, self.matrices, self.bits = tuple(shape), matrices, bits
        self.sizes = self.shape if matrices is None else tuple(len(A) for A in matrices)

    def encode(self, y: Array, missing: Array | None) -> tuple[dict[str, Any], bytes]:
        """Return a frame's fields and data."""
        fields: dict[str, Any] = {"terms": [], "low": 0.0, "step": 1.0}
        levels, trend = 2.0**self.bits - 1, b""
        if self.bits == 64:
            codes = y.astype("<f8")
        else:
            rest = y
            # Whole numbers that fit, such as uncompressed pixels, are stored exactly.
            if np.ptp(y) > levels or (y != np.rint(y)).any():
                fields["terms"] = [min(max(p // 8, 1), 4) for p in self.sizes]
                patterns = self._patterns(fields["terms"])
                coefficients = mode_products([np.linalg.pinv(P) for P in patterns], y)
                rest = y - mode_products(patterns, coefficients)
                trend = coefficients.astype("<f8").tobytes()
                fields["step"] = float(np.ptp(rest)) / levels or 1.0
            fields["low"] = float(rest.min())
            scaled = np.rint((rest - fields["low"]) / fields["step"])
            codes = np.clip(scaled, 0, levels).astype(f"<u{self.bits // 8}")
        # Deflate gains on the high bytes only, so bytes of equal weight are kept together.
        planes = codes.ravel().view(np.uint8).reshape(y.size, -1).T.tobytes()
        mask = b"" if missing is None else np.packbits(missing).tobytes()
        data = zlib.compress(trend + planes + mask)
        fields["missing"] = missing is not None
        fields["error"] = _norm(y - self.decode(fields, data)[0])
        return fields, data

    def decode(self, fields: dict[str, Any], data: bytes) -> tuple[Array, Array | None]:
        """Return a frame's measurements and its mask of missing samples."""
        terms, width, samples = fields["terms"], self.bits // 8, math.prod(self.shape)
        if terms and not all(1 <= k <= min(p, 4) for k, p in zip(terms, self.sizes, strict=True)):
            raise ValueError(f"a trend with {terms} terms")
        start = 8 * math.prod(terms) if terms else 0
        end = start + width * math.prod(self.sizes)
        length = end + (math.ceil(samples / 8) if fields["missing"] else 0)
        raw = np.frombuffer(zlib.decompressobj().decompress(data, length + 1), np.uint8)
        if len(raw) != length:
            raise ValueError("the frame's data has the wrong length")
        codes = (
            raw[start:end].reshape(width, -1).T.copy().view("<f8" if width == 8 else f"<u{width}")
        )
        y = fields["low"] + fields["step"] * codes.reshape(self.sizes).astype(np.float64)
        if terms:
            y += mode_products(self._patterns(terms), raw[:start].view("<f8").reshape(terms))
        if not np.isfinite(y).all():
            raise InputError("the measurements are not finite. Rescale the signal")
        if not fields["missing"]:
            return y, None
        return y, np.unpackbits(raw[end:], count=samples).astype(bool).reshape(self.shape)

    def _patterns(self, terms: Sequence[int]) -> list[Array]:
        """Return, for each axis, the measurements of its first Legendre polynomials."""
        bases = [
            legvander(np.linspace(-1, 1, n), k - 1) for n, k in zip(self.shape, terms, strict=True)
        ]
        if self.matrices is None:
            return bases
        return [A @ basis for A, basis in zip(self.matrices, bases, strict=True)]


def _norm(values: Array) -> float:
    """Return the Euclidean norm, without overflow or underflow in the squares."""
    largest = float(np.abs(values).max())
    return largest * float(np.linalg.norm(values / largest)) if largest else 0.0
