"""Products of float32 matrices, whose left one may be gathered from the rows of an array.

`places` has a row for each of the left matrix. It names the rows of `a` that lie side by side
there, with -1 for zeros. That makes a convolution a product without copying its input.
"""

from __future__ import annotations

import numpy as np

from .._base.arrays import Array, Floats
from . import _machine, _pixels

#: The kernels compute a multiple of so many columns.
_COLUMNS = 16


def _floats(array: Array) -> Floats:
    return np.ascontiguousarray(array, np.float32)


def _zeros(a: Array) -> Floats:
    return np.zeros(a.shape[1] + 3 * _COLUMNS, np.float32)


def product(a: Array, b: Array) -> Floats:
    """Like `a @ b`, but with the same bits on every machine."""
    a, columns = _floats(a), b.shape[1]
    padded = np.zeros((a.shape[1], columns + -columns % _COLUMNS), np.float32)
    padded[:, :columns] = b
    out = np.empty((len(a), padded.shape[1]), np.float32)
    _machine.kernels().multiply_matrices(out, a, None, padded, _zeros(a), None, None, False)
    return out[:, :columns]


def convolved(
    a: Floats,
    places: Array | None,
    weights: Floats,
    start: Floats | None = None,
    gate: Floats | bool = False,
) -> Floats:
    """`start` + left · weights, where each row of `start` serves as many rows of the result.

    The result is divided by 8 where `gate` is not positive; for True, where it is not itself.
    """
    out = _pixels.aligned((len(a if places is None else places), weights.shape[-1]), np.float32)
    signs = out if gate is True else None if gate is False else gate
    _machine.kernels().multiply_matrices(
        out, a, places, _floats(weights), _zeros(a), start, signs, True
    )
    return out


def correlated(a: Floats, places: Array | None, b: Floats) -> Floats:
    """leftᵀ · b"""
    taps = 1 if places is None else places.shape[1]
    out = _pixels.aligned((taps * a.shape[1], b.shape[1]), np.float32)
    out[:] = 0
    _machine.kernels().correlate_matrices(out, a, places, b, _zeros(a))
    return out
