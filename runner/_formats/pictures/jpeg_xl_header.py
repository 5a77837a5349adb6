"""The header of a JPEG XL codestream (ISO/IEC 18181-1), which imagecodecs neither gives nor takes.

It is a stream of bits, the lowest first. Most numbers start with two bits that choose one of four
codings, each an offset and a count of further bits.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..light import PRIMARIES, SRGB, Light, power_curve, with_primaries

Codings = tuple[tuple[int, int], ...]
_ENUM = (0, 0), (1, 0), (2, 4), (18, 6)
_SIDE = (1, 9), (1, 13), (1, 18), (1, 30)
#: A chromaticity in millionths, with its sign in the lowest bit.
_CHROMATICITY = (0, 19), (524288, 19), (1048576, 20), (2097152, 21)
_CUSTOM = 2
#: The numbers of colour spaces. RGB is 0.
_GREY, _XYB = 1, 2
_WHITES = {1: PRIMARIES["sRGB"][6:], 10: (1 / 3, 1 / 3), 11: PRIMARIES["DCI-P3"][6:]}
_CORNERS = {1: PRIMARIES["sRGB"][:6], 9: PRIMARIES["BT.2020"][:6], 11: PRIMARIES["DCI-P3"][:6]}
_CURVES = {13: "sRGB", 8: "linear", 16: "PQ", 17: "gamma 2.6", 18: "HLG", 1: "BT.709"}
_CHANNELS = ("alpha", "depth", "spot colour", "selection", "black", "mosaic", "thermal")
#: The luminance of the largest signal, in cd/m².
_PEAKS = {"PQ": 10_000, "HLG": 1000}
_USUAL_PEAK, _TONE_MAPPING_BITS = 255, 49
#: No header is longer, short of thousands of named channels.
_LONGEST = 1 << 16


@dataclass
class Facts:
    bits: int = 8
    is_animation: bool = False
    #: The kinds of the channels after the colours.
    channels: list[str] = field(default_factory=list)
    is_premultiplied: bool = False
    #: Whether the pixels are coded in the colour space XYB, as those of lossy files are.
    is_xyb: bool = True
    has_profile: bool = False
    #: None if it has a profile, or if its curve is unknown.
    light: Light | None = SRGB
    #: The bits that give its intensity target, and how to map it to a dimmer display.
    tone_mapping: int | None = None
    #: Where the flag for extra fields lies, and where the colour encoding starts and ends.
    places: tuple[int, int, int] = (0, 0, 0)


class _Bits:
    def __init__(self, content: bytes = b"") -> None:
        self.value, self.at = int.from_bytes(content, "little"), 0

    def take(self, count: int = 1) -> int:
        self.at += count
        return self.value >> (self.at - count) & (1 << count) - 1

    def coded(self, codings: Codings = _ENUM) -> int:
        offset, count = codings[self.take(2)]
        return offset + self.take(count)

    def put(self, value: int, count: int = 1) -> None:
        self.value, self.at = self.value | value << self.at, self.at + count

    def put_coded(self, value: int, codings: Codings = _ENUM) -> None:
        choice = next(n for n, (low, count) in enumerate(codings) if 0 <= value - low < 1 << count)
        self.put(choice, 2)
        self.put(value - codings[choice][0], codings[choice][1])


def _skip_size(bits: _Bits, small: Codings | None = None, large: Codings = _SIDE) -> None:
    """The height, a ratio of the sides, and the width if that ratio is 0."""
    is_small = bits.take()

    def side() -> int:
        return bits.coded(large) if not is_small else bits.coded(small) if small else bits.take(5)

    side()
    if not bits.take(3):
        side()


def _depth(bits: _Bits) -> int:
    if not bits.take():
        return bits.coded(((8, 0), (10, 0), (12, 0), (1, 6)))
    depth = bits.coded(((32, 0), (16, 0), (24, 0), (1, 6)))
    bits.take(4)  # The bits of a float's exponent.
    return depth


def _read_channel(bits: _Bits, facts: Facts) -> None:
    if bits.take():
        facts.channels.append("alpha")
        return
    number = bits.coded()
    facts.channels.append(kind := _CHANNELS[number] if number < len(_CHANNELS) else "unknown")
    _depth(bits)
    bits.coded(((0, 0), (3, 0), (4, 0), (1, 3)))  # How far it is shrunk.
    bits.take(8 * bits.coded(((0, 0), (0, 4), (16, 5), (48, 10))))  # Its name.
    if kind == "alpha":
        facts.is_premultiplied |= bool(bits.take()) and facts.channels.count(kind) == 1
    elif kind == "spot colour":
        bits.take(64)
    elif kind == "mosaic":
        bits.coded(((1, 0), (0, 2), (3, 4), (19, 8)))


def _points(bits: _Bits, known: dict[int, tuple[float, ...]], count: int) -> tuple[float, ...]:
    if (number := bits.coded()) != _CUSTOM:
        return known[number]
    packed = [bits.coded(_CHROMATICITY) for _ in range(count)]
    return tuple((n >> 1 ^ -(n & 1)) / 1e6 for n in packed)


def _read_colour(bits: _Bits, facts: Facts) -> None:
    if bits.take():
        return
    facts.has_profile, space, facts.light = bool(bits.take()), bits.coded(), None
    if facts.has_profile:
        return
    if space == _XYB:  # Only a rendering intent follows.
        bits.coded()
        return
    white = _points(bits, _WHITES, 2)
    primaries = SRGB.primaries if space == _GREY else (*_points(bits, _CORNERS, 6), *white)
    curve = power_curve(1e7 / bits.take(24)) if bits.take() else _CURVES.get(bits.coded())
    bits.coded()  # The rendering intent.
    facts.light = with_primaries(curve, primaries) if curve and space <= _GREY else None


def _tone_mapping(peak: float) -> int:
    """It starts with the peak as a half float. All else is 0."""
    return int(np.float16(peak).view(np.uint16))


def facts_of(codestream: bytes) -> Facts:
    bits, facts = _Bits(codestream[:_LONGEST]), Facts()
    bits.take(16)  # The signature.
    _skip_size(bits)
    if bits.take():  # All is as usual.
        return facts
    extra_fields = bits.at
    if has_extra_fields := bits.take():
        bits.take(3)  # The orientation, which the decoder applies.
        if bits.take():
            _skip_size(bits)
        if bits.take():  # That of a preview.
            _skip_size(
                bits, ((16, 0), (32, 0), (1, 5), (33, 9)), ((1, 6), (65, 8), (321, 10), (1345, 12))
            )
        if bits.take():
            return Facts(is_animation=True)
    facts.bits = _depth(bits)
    bits.take()  # Whether buffers of 16 bits are enough to decode it.
    for _ in range(bits.coded(((0, 0), (1, 0), (2, 4), (1, 12)))):
        _read_channel(bits, facts)
    facts.is_xyb, start = bool(bits.take()), bits.at
    _read_colour(bits, facts)
    facts.places = extra_fields, start, bits.at
    if has_extra_fields and not bits.take():
        stated = bits.take(_TONE_MAPPING_BITS)
        is_usual = stated == _tone_mapping(_PEAKS.get((facts.light or SRGB).curve, _USUAL_PEAK))
        facts.tone_mapping = None if is_usual else stated
    return facts


def _put_points(
    bits: _Bits, known: dict[int, tuple[float, ...]], points: tuple[float, ...]
) -> None:
    number = next((number for number in known if known[number] == points), _CUSTOM)
    bits.put_coded(number)
    for n in (round(1e6 * x) for x in points if number == _CUSTOM):
        bits.put_coded(2 * abs(n) - (n < 0), _CHROMATICITY)


def with_light(codestream: bytes, light: Light, is_grey: bool, tone_mapping: int | None) -> bytes:
    """A lossless codestream of imagecodecs, which then says that its values encode this light."""
    extra_fields, start, end = facts_of(codestream).places
    old, new, peak = _Bits(codestream[:_LONGEST]), _Bits(), _PEAKS.get(light.curve)
    tone_mapping = tone_mapping or (peak and _tone_mapping(peak))
    new.put(old.take(extra_fields), extra_fields)
    old.take()
    # Only with extra fields is there room for the peak. They are an orientation and three flags.
    new.put(bool(tone_mapping), 7 if tone_mapping else 1)
    new.put(old.take(start - extra_fields - 1), start - extra_fields - 1)
    new.put(0, 2)  # Not the usual colours, and no profile.
    new.put_coded(is_grey)
    _put_points(new, _WHITES, light.primaries[6:])
    if not is_grey:
        _put_points(new, _CORNERS, light.primaries[:6])
    new.put(bool(light.gamma))
    if light.gamma:
        new.put(round(1e7 / light.gamma), 24)
    else:
        new.put_coded(next(number for number in _CURVES if _CURVES[number] == light.curve))
    new.put_coded(1)  # Relative colorimetric.
    if tone_mapping:  # After a flag that says that it is not the usual one.
        new.put(tone_mapping << 1, 1 + _TONE_MAPPING_BITS)
    new.put(0b100, 3)  # No extensions, and the usual transforms. The frame starts at the next byte.
    return new.value.to_bytes(-(-new.at // 8), "little") + codestream[-(-(end + 3) // 8) :]
