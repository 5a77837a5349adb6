"""What the channels of an image are to each other, and which of its pixels are padding."""

from __future__ import annotations

import numpy as np

from .._base.arrays import Array
from .._graph.nodes import mix
from .._run.statistics import Statistics
from .patches import SIDE

#: Three channels whose spans differ by more than this are not the colours of one picture.
_COLOUR_SPANS = 16


def spans_of(statistics: Statistics) -> dict[int, float]:
    """The maximum less the minimum of each channel that is not constant, by its index."""
    return {n: high - low for n, (low, high) in enumerate(statistics.ranges()) if high > low}


def are_colours(spans: dict[int, float]) -> bool:
    """Whether channels with these spans can be red, green and blue."""
    return len(spans) == 3 and max(spans.values()) <= _COLOUR_SPANS * min(spans.values())


def are_equal(statistics: Statistics, samples: Array, channels: list[int]) -> bool:
    """Whether these channels are equal in every pixel, as in a grey picture stored as RGB."""
    if (np.ptp(samples[channels], axis=0) > 0).any():
        return False
    # The samples agree, so the whole image is checked: is the largest difference 0?
    identity = np.eye(statistics.channels)[channels]
    gaps = (identity - np.roll(identity, 1, axis=0)).tolist()
    return not statistics.quantile(lambda u, _: mix(u, gaps), 1)


def padding_of(samples: Array) -> float | None:
    """A value that fills part of the image and lies far from all others, as around a CT scan.

    The step to it would drown the picture's own tones.
    """
    pixels = samples.reshape(len(samples), -1)
    pixels = pixels.compress(~np.isnan(pixels[0]), axis=1)  # Indexing would give slow strides.
    for value in (pixels.min(), pixels.max()) if pixels.size else ():
        filled = (pixels == value).all(axis=0)
        if 100 * np.count_nonzero(filled) < filled.size:
            continue  # Padding fills at least 1 % of the image.
        others = pixels.compress(~filled, axis=1)
        distances = np.sort(np.abs(others - np.float64(value)).max(axis=0))
        # With few distinct values, the gap may be that between no photon and one. The bounds 32 and
        # 8 were chosen by trial.
        if np.count_nonzero(np.diff(distances)) > 32:
            near, far = distances[0], distances[int(0.99 * distances.size)]
            # The gap must exceed 1/8 of the range of the other pixels, without their top 1 %.
            if 8 * near > far - near:
                return float(value)
    return None


def with_specks(is_padding: Array) -> Array:
    """Also marks the patches that are over 7/8 padding.

    What lies in those is specks, such as stars on a black sky. That they differ is no noise.
    """
    depth, height, width = is_padding.shape
    if height % SIDE or width % SIDE:  # A line, or less than a patch.
        return is_padding
    patches = is_padding.reshape(depth, height // SIDE, SIDE, width // SIDE, SIDE)
    is_sparse = 8 * np.count_nonzero(patches, axis=(2, 4), keepdims=True) > 7 * SIDE**2
    return np.asarray(patches | is_sparse).reshape(is_padding.shape)
