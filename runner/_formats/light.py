"""How a file's values encode light: the transfer curve and the primaries."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.exact import power

#: The x and y of red, green, blue and white.
Primaries = tuple[float, ...]
_D65 = 0.3127, 0.329
PRIMARIES: dict[str, Primaries] = {
    "sRGB": (0.64, 0.33, 0.3, 0.6, 0.15, 0.06, *_D65),
    "Display P3": (0.68, 0.32, 0.265, 0.69, 0.15, 0.06, *_D65),
    "Adobe RGB": (0.64, 0.33, 0.21, 0.71, 0.15, 0.06, *_D65),
    "BT.2020": (0.708, 0.292, 0.17, 0.797, 0.131, 0.046, *_D65),
    "DCI-P3": (0.68, 0.32, 0.265, 0.69, 0.15, 0.06, 0.314, 0.351),
    "PAL": (0.64, 0.33, 0.29, 0.6, 0.15, 0.06, *_D65),
    "NTSC": (0.63, 0.34, 0.31, 0.595, 0.155, 0.07, *_D65),
    "ACES AP0": (0.7347, 0.2653, 0, 1, 0.0001, -0.077, 0.3217, 0.3377),
    "ACES AP1": (0.713, 0.293, 0.165, 0.83, 0.128, 0.044, 0.3217, 0.3377),
    "XYZ": (1, 0, 0, 1, 0, 0, 1 / 3, 1 / 3),
}
#: The code points of ITU-T H.273, which PNG's cICP and the nclx of AVIF and HEIC use. 2 means that
#: nothing is said.
_CODED_PRIMARIES = {
    1: "sRGB", 2: "sRGB", 5: "PAL", 6: "NTSC", 7: "NTSC", 9: "BT.2020", 10: "XYZ", 11: "DCI-P3",
    12: "Display P3",
}  # fmt: skip
_CODED_CURVES = {4: "gamma 2.2", 5: "gamma 2.8", 8: "linear", 13: "sRGB", 16: "PQ", 18: "HLG"}
_CODED_CURVES |= dict.fromkeys((1, 6, 7, 11, 14, 15), "BT.709") | {2: "sRGB"}
_UNSPECIFIED = 2
#: Curves with a straight toe: its end as a signal, its slope, and the offset and power above it.
_TOES = {"sRGB": (0.04045, 12.92, 0.055, 2.4), "BT.709": (0.081, 4.5, 0.099, 1 / 0.45)}
#: The light of PQ at signals of 0.1 and 0.25, as shares of that at 0.5.
_PQ_SHARES = 0.003519, 0.05587
#: Two curves count as one if no grey differs by more than this signal.
_CURVE_TOLERANCE = 2 / 255
#: From XYZ to the cone responses in which white points are adapted, after Bradford.
_CONES = np.array([[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]])


class Light(NamedTuple):
    #: "sRGB", "BT.709", "linear", "PQ", "HLG", or a power as in "gamma 2.2".
    curve: str = "sRGB"
    primaries: Primaries = PRIMARIES["sRGB"]

    @property
    def gamma(self) -> float | None:
        return float(self.curve.split()[1]) if self.curve.startswith("gamma") else None

    @property
    def is_like_srgb(self) -> bool:
        """Whether stages and viewers may take its curve for that of sRGB."""
        # The range takes in the gammas of displays, from 1.8 to 2.8.
        return self.curve in _TOES or 1.6 < (self.gamma or 0) < 2.9

    @property
    def is_hdr(self) -> bool:
        return self.curve in ("PQ", "HLG")

    def __str__(self) -> str:
        names = (name for name, known in PRIMARIES.items() if known == self.primaries)
        return f"{self.curve}, with the primaries of {next(names, 'its own')}"


SRGB, LINEAR = Light(), Light("linear")


def with_primaries(curve: str, primaries: Primaries) -> Light:
    """Files round their numbers, so those close to well-known ones are taken for them."""
    close = (known for known in PRIMARIES.values() if np.allclose(known, primaries, 0, 2e-3))
    return Light(curve, next(close, tuple(round(float(x), 4) for x in primaries)))


def toe_decoded(curve: str, signal: Array) -> Array:
    """From signal to light, for "sRGB" and "BT.709"."""
    end, slope, offset, gamma = _TOES[curve]
    return np.where(signal <= end, signal / slope, power((signal + offset) / (1 + offset), gamma))


def power_curve(gamma: float) -> str:
    return "linear" if abs(gamma - 1) < 0.02 else f"gamma {gamma:.3g}"


def from_code_points(primaries: int, curve: int) -> Light:
    name = _CODED_PRIMARIES.get(primaries, "sRGB")
    return Light(_CODED_CURVES.get(curve, "sRGB"), PRIMARIES[name])


def take_code_points(header: Any, primaries: int, curve: int) -> None:
    header.light = from_code_points(primaries, curve)
    if primaries not in _CODED_PRIMARIES or curve not in _CODED_CURVES:
        header.notices.append(
            f"its colour space, with the code points {primaries} and {curve}, is not understood, "
            f"and is taken for {header.light}"
        )


def code_points_for(light: Light | None) -> tuple[int, int]:
    """Of its primaries and its curve."""
    light = light or SRGB
    primaries = (
        code for code, name in _CODED_PRIMARIES.items() if PRIMARIES[name] == light.primaries
    )
    curves = (code for code, name in _CODED_CURVES.items() if name == light.curve)
    return next(primaries, _UNSPECIFIED), next(curves, _UNSPECIFIED)


def has_code_points(light: Light) -> bool:
    return _UNSPECIFIED not in code_points_for(light)


def luminances(primaries: Primaries) -> Array:
    """The shares of red, green and blue in the luminance."""
    x, y = np.reshape(primaries, (4, 2)).T
    points = np.array([x, y, 1 - x - y])
    shares = y[:3] * np.linalg.solve(points[:, :3], points[:, 3] / y[3])
    return np.asarray(shares.round(6), np.float32)


def _to_xyz(primaries: Primaries) -> Array:
    """From linear RGB to XYZ, adapted to the white of sRGB."""
    x, y = np.reshape([*primaries, *_D65], (5, 2)).T
    points = np.array([x, y, 1 - x - y])
    white, d65 = points[:, 3] / y[3], points[:, 4] / y[4]
    if np.allclose(white, 1, atol=1e-3):  # The values are XYZ themselves, and have no white.
        return np.asarray(points[:, :3] * np.linalg.solve(points[:, :3], white))
    adapted = np.linalg.solve(_CONES, (_CONES @ d65 / (_CONES @ white))[:, None] * _CONES)
    return np.asarray(adapted @ (points[:, :3] * np.linalg.solve(points[:, :3], white)))


def colour_matrix(source: Primaries, target: Primaries) -> Array:
    """For linear RGB. It is rounded, since the last bits of linear algebra vary by processor."""
    return np.linalg.solve(_to_xyz(target), _to_xyz(source)).round(6)


def profile_of(light: Light, colours: int) -> bytes:
    """An ICC profile for any light but HDR."""
    import imagecodecs

    x, y = np.reshape(light.primaries, (4, 2)).T.tolist()
    white, corners = (x[3], y[3], 1), [n for at in range(3) for n in (x[at], y[at], 1)]
    curve: dict[str, Any] = {"gamma": light.gamma or 1.0}
    if light.curve in _TOES:  # As a table.
        linear = toe_decoded(light.curve, np.linspace(0, 1, 1024))
        curve = {"transferfunction": np.rint(65535 * linear).astype(np.uint16)}
    if light == SRGB and colours == 3:
        profile = imagecodecs.cms_profile("srgb")
    elif colours == 3:
        profile = imagecodecs.cms_profile("rgb", whitepoint=white, primaries=corners, **curve)
    else:
        profile = imagecodecs.cms_profile("gray", whitepoint=white, **curve)
    # Bytes 24 to 35 are the date of creation. A fixed one makes equal pictures equal files.
    return profile[:24] + b"".join(n.to_bytes(2) for n in (2000, 1, 1, 0, 0, 0)) + profile[36:]


def _in_linear_srgb(icc: bytes, colours: Array) -> Array | None:
    """Of rows of RGB, of which a grey profile takes the first. None if the profile is damaged."""
    import imagecodecs

    grey, colours = icc[16:20] == b"GRAY", colours[None].astype(np.float32)
    try:
        light = imagecodecs.cms_transform(
            np.ascontiguousarray(colours[..., 0]) if grey else colours,
            icc,
            profile_of(LINEAR, 3),
            colorspace="gray" if grey else "rgb",
            outcolorspace="rgb",
            intent=1,  # Relative colorimetric.
        )
    except (imagecodecs.CmsError, ValueError):
        return None
    return np.asarray(light[0], float)


def has_curve_of(icc: bytes, light: Light) -> bool:
    """Whether its greys look like those of this curve. Linear light would hide the shadows."""
    if light.is_hdr:
        return True
    greys, signal = np.outer(np.linspace(0, 1, 65), [1, 1, 1]), np.linspace(0, 1, 1024)
    one, other = _in_linear_srgb(icc, greys), _in_linear_srgb(profile_of(light, 1), greys)
    if one is None or other is None:
        return False
    shown = np.interp([one[:, 1], other[:, 1]], toe_decoded("sRGB", signal), signal)
    return bool(np.ptp(shown, axis=0).max() <= _CURVE_TOLERANCE)


def is_described_by(icc: bytes, light: Light) -> bool:
    """Whether a profile says no more than this curve and these primaries, to 2 % of white."""
    if light.is_hdr:  # Then it has code points, and the rest is for viewers that know none.
        return True
    if not has_curve_of(icc, light):
        return False
    colours = np.indices((4, 4, 4)).reshape(3, -1).T / 3
    plain = profile_of(light, 1 if icc[16:20] == b"GRAY" else 3)
    one, other = _in_linear_srgb(icc, colours), _in_linear_srgb(plain, colours)
    return one is not None and other is not None and np.allclose(one, other, 0, 0.02)


def _curve_through(dark: float, quarter: float, middle: float) -> str | None:
    """The curve with this light at signals of 0.1, 0.25 and 0.5."""
    # Profiles of PQ differ in what they take for white.
    if middle > 0 and np.allclose((dark / middle, quarter / middle), _PQ_SHARES, 0.05, 0):
        return "PQ"
    # The curve of sRGB gives 0.0100 and 0.2140; a gamma of 2.2 gives 0.0063 and 0.2176.
    for curve in _TOES:
        if np.allclose((dark, middle), toe_decoded(curve, np.array([0.1, 0.5])), 0, (1e-3, 3e-3)):
            return curve
    return power_curve(-float(np.log2(middle))) if 0 < middle < 1 else None


def from_profile(icc: bytes) -> Light | None:
    """The encoding that an ICC profile describes, or None if it is damaged.

    Unless it has a cicp tag, three greys and the primaries are sent through it, which works for any
    kind of profile.
    """
    # The tags' data follow a header of 132 bytes and a table with 12 bytes for each tag.
    if (tag := icc.find(b"cicp\0\0\0\0", 132 + 12 * int.from_bytes(icc[128:132]))) > 0:
        return from_code_points(icc[tag + 8], icc[tag + 9])
    grey = icc[16:20] == b"GRAY"
    colours = np.array([*np.eye(3), *np.outer([0.1, 0.25, 0.5], [1, 1, 1])])
    if (light := _in_linear_srgb(icc, colours)) is None:
        return None
    if (curve := _curve_through(*light[3:, 1])) is None:
        return None
    corners = light[:3] @ _to_xyz(PRIMARIES["sRGB"]).T
    if grey or not corners.sum(axis=1).all():
        return Light(curve)
    return with_primaries(curve, (*(corners[:, :2] / corners.sum(axis=1)[:, None]).ravel(), *_D65))
