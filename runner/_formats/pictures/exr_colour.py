"""The colour space of an EXR part: its chromaticities, or else the name that a renderer gave it."""

from __future__ import annotations

import re
from typing import Any

from ..inventory import listed
from ..light import LINEAR, PRIMARIES, Light, with_primaries

#: The attributes that name a colour space, such as `arnold/color_space` and `ocio:colorspace`.
NAMING = r"(?i:(\w+[:/])?colou?r_?space|colorInteropID)"
#: The names of linear spaces in OpenColorIO's usual configs, with only their letters and digits.
_LINEAR = "(utility|scene)?lin(ear)?"
_SPACES = {
    "ACES AP1": f"(aces)?acescg|{_LINEAR}ap1",
    "ACES AP0": f"(aces)?aces20651|{_LINEAR}(ap0|aces)",
    "sRGB": f"{_LINEAR}((rec|bt)709)?(srgb)?|raw|data|noncolor|",
    "Display P3": f"{_LINEAR}((dci)?p3d65|displayp3)",
    "BT.2020": f"{_LINEAR}(rec|bt)2020",
    "Adobe RGB": f"{_LINEAR}adobergb",
}


def _named(name: str) -> Light | None:
    plain = re.sub("[^a-z0-9]", "", name.lower()).removesuffix("scene")
    spaces = (space for space, names in _SPACES.items() if re.fullmatch(names, plain))
    return next((Light("linear", PRIMARIES[space]) for space in spaces), None)


def light_of(attributes: dict[str, Any]) -> tuple[Light, list[str]]:
    """With a notice for names that are unknown, or that something else overrules."""
    names = {
        name: _named(name)
        for key, name in attributes.items()
        if isinstance(name, str) and re.fullmatch(NAMING, key)
    }
    # Names such as "linear" and "raw" are defaults, and say less than any other statement.
    names = {name: light for name, light in names.items() if light != LINEAR}
    if "chromaticities" in attributes:
        light = with_primaries("linear", attributes["chromaticities"])
    else:
        light = next(filter(None, names.values()), LINEAR)
    if unheeded := listed(name for name, named in names.items() if named != light):
        return light, [f"its colour space, {unheeded}, is not heeded; it is taken for {light}"]
    return light, []
