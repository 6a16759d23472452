"""The product with G on a few entries of an image's coefficients, by a compiled kernel.

With X zero off those entries, GX = G₁XG₂ − W₁(W₁ᵀXW₂)W₂ᵀ. X·G₂ takes one line of G₂ for each entry,
and each entry of the result takes one line of G₁, so the work grows with the entries and not with
the image. The kernel is built on installation where there is a C compiler; without it, `KERNEL` is
None and the solvers use dense products.
"""

import ctypes
from pathlib import Path

import numpy as np

from ..tensor import Array
from .gram import Product

_VERSION = 1
_WIDTH = 64
"""The kernel reads lines in steps of this many floats."""
_BAND = 96
"""Entries are visited in bands of this many columns, whose lines fit the fastest cache (24 kB)."""


def _load() -> ctypes.CDLL | None:
    try:
        kernel = ctypes.CDLL(str(Path(__file__).with_name("_lines.bin")))
        # An editable install keeps its old build when the source changes.
        if ctypes.c_int.in_dll(kernel, "version").value != _VERSION:
            return None
    except (OSError, ValueError):
        return None
    size, array = ctypes.c_int64, ctypes.c_void_p
    kernel.scatter.argtypes = size, array, array, array, array, size, array, size
    kernel.gather.argtypes = size, array, array, array, array, size, array
    kernel.scatter.restype = kernel.gather.restype = None
    return kernel


KERNEL = _load()


class Lines:
    """G on the entries at (``rows``, ``columns``), given each axis's G_i and W_i."""

    def __init__(self, G: list[Array], W: list[Array], rows: Array, columns: Array) -> None:
        self.rows, self.columns = rows.astype(np.int32), columns.astype(np.int32)
        self.W = [w.astype(np.float32) for w in W]
        self.left, self.right = (
            _padded(len(g), len(g) + w.shape[1]) for g, w in zip(G, W, strict=True)
        )
        for lines, g, w in zip((self.left, self.right), G, W, strict=True):
            lines[:, : len(g)], lines[:, len(g) : len(g) + w.shape[1]] = g, w
        self.half = _padded(len(G[0]), sum(W[1].shape))
        self.turned = _padded(len(G[1]), sum(W[0].shape))

    def __call__(self, chosen: Array | slice) -> Product:
        """Return the product on the ``chosen`` entries alone."""
        assert KERNEL is not None
        scatter, gather, (W1, W2) = KERNEL.scatter, KERNEL.gather, self.W
        (m, a), (n, b) = W1.shape, W2.shape
        rows, columns = self.rows[chosen], self.columns[chosen]
        order = np.argsort(columns // _BAND * m + rows, kind="stable")
        rows, columns, back = rows[order], columns[order], np.empty_like(order)
        back[order] = np.arange(len(order))
        given, found = np.empty((2, len(rows)), np.float32)
        arrays = rows, columns, given, found, self.left, self.right, self.half, self.turned
        i, j, x, out, left, right, half, turned = (array.ctypes.data for array in arrays)
        XG, XW, minus_W2 = self.half[:, :n].T, self.half[:, n : n + b].T, -W2

        def product(values: Array) -> Array:
            given[:] = values.take(order)
            scatter(len(rows), i, j, x, right, self.right.shape[1], half, m)
            self.turned[:, :m], self.turned[:, m : m + a] = XG, minus_W2 @ (XW @ W1)
            gather(len(columns), i, j, left, turned, self.left.shape[1], out)
            return found.take(back)

        return product


def _padded(height: int, width: int) -> Array:
    """Return zeros whose rows are whole steps long, and start on a cache line."""
    # One more cache line spreads the rows over all of the cache's sets.
    width = -(-width // _WIDTH) * _WIDTH + 16
    flat = np.zeros(height * width + 16, np.float32)
    start = -flat.ctypes.data % 64 // 4
    return flat[start : start + height * width].reshape(height, width)
