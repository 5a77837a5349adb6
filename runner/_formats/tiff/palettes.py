"""A palette gives the colours of a picture, or only tints the channel of a microscope."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...._base.arrays import Array
from ..header import Header


def entries(palette: Array) -> Array:
    """Its colours, in 8 bits. Some programs write those, and many shift them up."""
    divisor = 1 if palette.max() < 256 else 257 if (palette % 256).any() else 256
    return np.asarray(np.rint(palette.T / divisor), np.uint8)


def is_grey(palette: Array) -> bool:
    return np.array_equal(entries(palette), np.arange(256)[:, None].repeat(3, axis=1))


def distinct(palettes: Sequence[Array]) -> list[Array]:
    return list({id(palette): palette for palette in palettes}.values())


def _tint(palette: Array) -> str:
    """The colour to which it rises evenly from black, or empty."""
    colours = entries(palette)
    ramp = np.linspace(0, 1, len(colours))[:, None] * colours[-1]
    return bytes(colours[-1]).hex() if np.allclose(colours, ramp, 0, 2) else ""


def take_as_look_up_tables(header: Header, palettes: Sequence[Array]) -> bool:
    """Whether the stored values of a microscope are intensities. Ramps become channel colours."""
    tints = {id(palette): _tint(palette) for palette in distinct(palettes)}
    if "S" in header.axes or not (all(tints.values()) or header.length("C") > 1):
        return False
    leading = header.axes.replace("Y", "").replace("X", "")
    each = np.resize([tints[id(p)] for p in palettes], [*map(header.length, leading)])
    each = np.moveaxis(each, leading.index("C"), 0) if "C" in leading else each
    each = each.reshape(header.length("C"), -1)
    if not all(tints.values()) or (each != each[:, :1]).any():
        header.extras["its look-up tables"] = ()
    elif all(colour.upper() == "FFFFFF" for colour in header.channel_colours):
        header.channel_colours = tuple(each[:, 0].tolist())
    return True


def looked_up(indices: Array, palettes: Sequence[Array]) -> Array:
    """The colours, along a new last axis, from one palette for all pages or one for each."""
    pages = indices.reshape(len(palettes), -1)
    colours = [entries(palette)[page] for page, palette in zip(pages, palettes, strict=True)]
    return np.stack(colours).reshape(*indices.shape, 3)
