"""Transfer curves on arrays, with the same bits on every processor.

A signal is a stored value, from 0 for black to 1 for the largest code. Light is 1 at diffuse white.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from ..._base.arrays import Array, Floats
from ..._base.exact import exp2, log2, power
from .._formats.light import Light, toe_decoded

#: Curves are read from tables, which have an entry for each float32 from _LEAST to _MOST whose low
#: _DROPPED_BITS bits are 0. Interpolation errs by a millionth; by 1e-5 in the steep top of PQ.
_DROPPED_BITS, _LEAST, _MOST = 14, 2.0**-32, 2.0**50
#: This many samples are converted at a time, so that the temporary arrays stay in the cache.
_BLOCK = 1 << 15
#: ITU-R BT.2100 has the constants of PQ and HLG. BT.2408 puts diffuse white at 203 of PQ's 10,000
#: cd/m², and at a signal of 0.75 in HLG, which is shown with a gamma of 1.2.
_M1, _M2, _C1, _C2, _C3 = 2610 / 16384, 2523 / 32, 107 / 128, 2413 / 128, 2392 / 128
_A, _B, _C = 0.17883277, 0.28466892, 0.55991073
_PQ_WHITE, _HLG_WHITE, _HLG_GAMMA = 0.0203, 0.26496256, 1.2
_LN2 = 0.6931471805599453


def _decoded(light: Light, signal: Array) -> Array:
    if light.curve == "PQ":
        root = power(np.minimum(signal, 1.1), 1 / _M2)  # It has a pole near 2.
        return power(np.maximum(root - _C1, 0) / (_C2 - _C3 * root), 1 / _M1) / _PQ_WHITE
    if light.curve == "HLG":
        upper = (exp2((np.minimum(signal, 2) - _C) / _A / _LN2) + _B) / 12
        return power(np.where(signal <= 0.5, signal * signal / 3, upper) / _HLG_WHITE, _HLG_GAMMA)
    if light.gamma:
        return power(signal, light.gamma)
    return toe_decoded(light.curve, signal)


def _encoded(light: Light, values: Array) -> Array:
    if light.curve == "PQ":
        root = power(values * _PQ_WHITE, _M1)
        return np.where(values > 0, power((_C1 + _C2 * root) / (1 + _C3 * root), _M2), 0)
    if light.curve == "HLG":
        scene = power(values, 1 / _HLG_GAMMA) * _HLG_WHITE
        upper = _A * _LN2 * log2(np.maximum(12 * scene - _B, 1e-9)) + _C
        return np.where(scene <= 1 / 12, np.sqrt(3 * scene), upper)
    if light.gamma:
        return power(values, 1 / light.gamma)
    if light.curve == "BT.709":
        return np.where(values <= 0.018, 4.5 * values, 1.099 * power(values, 0.45) - 0.099)
    return np.where(values <= 0.0031308, 12.92 * values, 1.055 * power(values, 1 / 2.4) - 0.055)


def _first_bits(value: float) -> int:
    """The bits of a float32 that select its entry in a table."""
    return int(np.float32(value).view(np.int32)) >> _DROPPED_BITS


@cache
def _table(curve: Callable[[Light, Array], Array], light: Light) -> tuple[Floats, Floats]:
    """The curve's value at each entry, and its rise for each step of the dropped bits."""
    entries = np.arange(_first_bits(_LEAST), _first_bits(_MOST) + 2, dtype=np.int32)
    places = (entries << _DROPPED_BITS).view(np.float32).astype(float)
    values = np.minimum(curve(light, places), 1e30).astype(np.float32)
    return values, np.diff(values) / np.float32(1 << _DROPPED_BITS)


def _through(curve: Callable[[Light, Array], Array], light: Light, samples: Array) -> Floats:
    """Apply a curve by its table. Negative samples mirror positive ones; NaN and infinity stay."""
    flat = np.ascontiguousarray(samples, np.float32).reshape(-1)
    if light.curve == "linear":
        return flat.reshape(samples.shape)
    (values, rises), out = _table(curve, Light(light.curve)), np.empty_like(flat)
    for start in range(0, len(flat), _BLOCK):
        block = flat[start : start + _BLOCK]
        magnitude = np.abs(block)
        bits = np.fmin(np.fmax(magnitude, np.float32(_LEAST)), np.float32(_MOST)).view(np.int32)
        entry = (bits >> _DROPPED_BITS) - _first_bits(_LEAST)
        rest = (bits & ((1 << _DROPPED_BITS) - 1)).astype(np.float32)
        mapped = (values.take(entry) + rises.take(entry) * rest) * (magnitude >= _LEAST)
        out[start : start + _BLOCK] = np.where(
            np.isfinite(block), np.copysign(mapped, block), block
        )
    return out.reshape(samples.shape)


def decode(light: Light, signal: Array) -> Floats:
    """From signal to linear light."""
    return _through(_decoded, light, signal)


def encode(light: Light, values: Array) -> Floats:
    """From linear light to signal."""
    return _through(_encoded, light, values)
