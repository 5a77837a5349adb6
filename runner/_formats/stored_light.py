"""The encoding of light that an output gets, and how it says so.

A format may state a "profile" of ICC, the "code points" of video, "any light" by its numbers, or
the "primaries" of linear light.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .format import Format
from .header import Header
from .light import LINEAR, SRGB, Light, has_code_points, has_curve_of, is_described_by, profile_of

_DETAILS = "the details of its colour profile"


def _has_fitting_profile(header: Header) -> bool:
    return (header.icc or b"")[16:20] == (b"GRAY" if header.colours == 1 else b"RGB ")


def _as_seen(header: Header) -> Light | None:
    """Grey has no primaries."""
    return Light(header.light.curve) if header.light and header.colours == 1 else header.light


def _can_state(header: Header, kind: Format) -> bool:
    light = _as_seen(header) or SRGB
    if kind.linear:
        return light.curve == "linear" and (light == LINEAR or "primaries" in kind.states)
    return (
        light == SRGB
        or "any light" in kind.states
        or ("code points" in kind.states and has_code_points(light))
        or ("profile" in kind.states and (_has_fitting_profile(header) or not light.is_hdr))
    )


def _stored_light(
    header: Header, light: Light, kind: Format, wanted: np.dtype[np.generic]
) -> Light:
    """A picture keeps its encoding where the output can state it and has the depth for it."""
    if wanted.name not in ("uint8", "uint16", "float16", "float32", "float64"):
        return light
    if kind.linear:
        return light._replace(curve="linear") if "primaries" in kind.states else LINEAR
    if not (kind.is_picture or kind.sliced):
        return light
    deep_enough = wanted.kind == "f" or (header.dtype.kind != "f" and wanted == header.dtype)
    if light.curve == "linear" and min(8 * wanted.itemsize, kind.most_bits) < 16:
        # Its shadows would show steps, unless it has always been so.
        deep_enough &= wanted.itemsize == 1 and (kind.name == header.format or bool(header.icc))
    if (light.is_like_srgb or deep_enough) and _can_state(header, kind):
        return light
    return light._replace(curve="linear") if wanted.kind == "f" else SRGB


def in_light(header: Header, light: Light) -> Header:
    """The header with another encoding, and without the profile of the old one."""
    return replace(header, light=light, new_light=True, icc=None)


def with_stored_light(header: Header, kind: Format, wanted: np.dtype[np.generic]) -> Header:
    light = header.light and _stored_light(header, header.light, kind, wanted)
    return header if light is None or light == header.light else in_light(header, light)


def _is_approximate(header: Header) -> bool:
    """Whether its profile says more than its curve and primaries."""
    if not (header.icc and header.light):
        return False
    if _has_fitting_profile(header):
        return not is_described_by(header.icc, header.light)
    return header.icc[16:20] in (b"RGB ", b"GRAY") and not has_curve_of(header.icc, header.light)


def lost_in_conversion(source: Header, output: Header) -> list[str]:
    """Values are converted by their curve and primaries, and not through their profile."""
    return [_DETAILS] if output.light != source.light and _is_approximate(source) else []


def stated(header: Header, kind: Format) -> tuple[Header, list[str]]:
    """The header with the profile to write, if any; and in words what the format cannot state."""
    light, profile = _as_seen(header), header.icc if _has_fitting_profile(header) else None
    plain = replace(header, icc=None, stated_light=light)
    if profile and ("profile" in kind.states or kind.name == header.format == "DICOM"):
        return replace(plain, icc=profile), []
    if light is None or (light == LINEAR and kind.stacks and not kind.is_picture):
        return plain, []  # Arrays of measurements are linear anyway.
    if not _can_state(plain, kind):
        lost = f"its colour space ({light}), so viewers will show other tones"
        return replace(plain, stated_light=None), [lost]
    lost_details = [_DETAILS] if _is_approximate(header) else []
    # Older viewers of PNG know profiles, and no code points.
    by_codes = (
        "code points" in kind.states
        and has_code_points(light)
        and (light.is_hdr or kind.name != "PNG")
    )
    by_own_chunks = kind.name == header.format == "PNG" and not header.new_light
    if light != SRGB and "profile" in kind.states and not (by_codes or by_own_chunks):
        return replace(plain, icc=profile_of(light, header.colours)), lost_details
    return plain, lost_details
