"""Line charts, drawn with Pillow."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ..._base.arrays import Array

#: A chart is drawn this many times as large, and then reduced, since Pillow's lines are jagged.
_ZOOM = 3
#: The size of a chart and its margins, in pixels.
_WIDE, _HIGH, _LEFT, _RIGHT, _TOP, _BOTTOM = (n * _ZOOM for n in (520, 380, 62, 24, 34, 50))
_INKS = {
    "red": "#c62828",
    "green": "#2e7d32",
    "blue": "#1565c0",
    "grey": "#222",
    "brightness": "#222",
}
_OTHER_INKS = "#e07b00", "#7b1fa2", "#00838f", "#6d4c41", "#c2185b", "#546e7a"
#: How many names fit into the legend.
_MOST_NAMED = 5

Line = tuple[str, Array, Array]


def ticks(low: float, high: float) -> list[float]:
    """Round numbers that enclose `low` and `high`, about six steps apart."""
    rough = (high - low or abs(high) or 1) / 6
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough)
    first = math.floor(low / step)
    return [step * n for n in range(first, max(math.ceil(high / step), first + 1) + 1)]


def chart(lines: Sequence[Line], marks: dict[float, str], across: str) -> Array:
    """An RGB line chart. `marks` labels places on the horizontal axis, and `across` names it."""
    page = Image.new("RGB", (_WIDE, _HIGH), "white")
    pen, font = ImageDraw.Draw(page), ImageFont.load_default(13 * _ZOOM)
    heights = ticks(0, max(float(values.max()) for _, _, values in lines))
    bottom, right = _HIGH - _BOTTOM, _WIDE - _RIGHT

    def at(x: float, y: float) -> tuple[float, float]:
        share = (x - min(marks)) / (max(marks) - min(marks))
        return _LEFT + share * (right - _LEFT), bottom - y / heights[-1] * (bottom - _TOP)

    for height in heights:
        y = at(0, height)[1]
        pen.line((_LEFT, y, right, y), "#ddd", _ZOOM)
        pen.text((_LEFT - 6 * _ZOOM, y), f"{height:.4g}", "#444", font, "rm")
    for place, label in marks.items():
        x = at(place, 0)[0]
        pen.line((x, _TOP, x, bottom), "#ddd", _ZOOM)
        pen.text((x, bottom + 6 * _ZOOM), label, "#444", font, "ma")
    pen.text(((_LEFT + right) / 2, _HIGH - 8 * _ZOOM), across, "#222", font, "md")
    others, left = itertools.cycle(_OTHER_INKS), float(_LEFT)
    for number, (name, places, values) in enumerate(lines):
        ink = _INKS.get(name) or next(others)
        pen.line(
            [at(*point) for point in zip(places, values, strict=True)], ink, 2 * _ZOOM, "curve"
        )
        if number < _MOST_NAMED:
            pen.text((left, _TOP / 2), name, ink, font, "lm")
            left += font.getlength(name) + 16 * _ZOOM
    return np.asarray(page.reduce(_ZOOM))
