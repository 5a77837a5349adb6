"""Logarithms, powers and cosines on the host, with the same bits on every processor.

Those of NumPy and of the C library depend on the instruction set. These use only + - * / and exact
scaling by powers of two, and are good to about 15 digits.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array

_LN2 = 0.6931471805599453


def log2(x: ArrayLike) -> Array:
    """For x > 0. With m for the mantissa times √2, ln m = 2 artanh((m - 1)/(m + 1))."""
    mantissa, exponent = np.frexp(np.asarray(x, np.float64))
    s = (mantissa - math.sqrt(0.5)) / (mantissa + math.sqrt(0.5))
    square, series = s * s, np.zeros_like(s)
    for odd in range(19, 0, -2):
        series = series * square + 1 / odd
    return np.asarray(series * s * (2 / _LN2) + (exponent - 0.5))


def exp2(x: ArrayLike) -> Array:
    """By Taylor's series about the nearest integer."""
    x = np.clip(np.asarray(x, np.float64), -1000, 1000)
    whole = np.rint(x)
    rest, series = (x - whole) * _LN2, np.ones_like(x)
    for order in range(13, 0, -1):
        series = 1 + series * rest / order
    return np.asarray(np.ldexp(series, whole.astype(np.int32)))


def power(x: ArrayLike, exponent: float) -> Array:
    """For x >= 0 and a positive exponent."""
    x = np.asarray(x, np.float64)
    return np.where(x > 0, exp2(exponent * log2(np.where(x > 0, x, 1))), 0)


def cosine(turns: ArrayLike) -> Array:
    """cos 2πx, by Taylor's series within half a turn of 0."""
    x = np.asarray(turns, np.float64)
    square, series = np.square(2 * math.pi * (x - np.rint(x))), np.ones_like(x)
    for order in range(26, 0, -2):
        series = 1 - series * square / (order * (order - 1))
    return series


def sine(turns: ArrayLike) -> Array:
    return cosine(np.asarray(turns, np.float64) - 0.25)


def exp(x: ArrayLike) -> Array:
    return exp2(np.asarray(x, np.float64) / _LN2)


def total(values: ArrayLike) -> float:
    """The sum. Unlike `sum`, `cumsum` adds in the same order on every machine."""
    return float(np.cumsum(values, dtype=np.float64)[-1])
