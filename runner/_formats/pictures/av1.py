"""The colour space in the sequence header of an AV1 stream. The highest bit comes first."""

from __future__ import annotations

_SEQUENCE_HEADER, _UNSPECIFIED = 1, 2
#: The header, and the units that may precede it, lie within so many bytes.
_LONGEST = 1024


class _Bits:
    def __init__(self, content: bytes) -> None:
        self.value, self.left = int.from_bytes(content), 8 * len(content)

    def take(self, count: int = 1) -> int:
        self.left -= count
        if self.left < 0:
            raise ValueError("the AV1 stream is cut short")
        return self.value >> self.left & (1 << count) - 1


def _skip_to_sequence_header(bits: _Bits) -> None:
    while True:
        kind, has_extension, has_size = bits.take(5), bits.take(), bits.take(2) >> 1
        bits.take(8 * has_extension)
        size, shift, goes_on = 0, 0, has_size
        while goes_on:  # Seven bits in each byte, the lowest first.
            goes_on = bits.take()
            size, shift = size | bits.take(7) << shift, shift + 7
        if kind == _SEQUENCE_HEADER:
            return
        bits.take(8 * size)


def _skip_operating_points(bits: _Bits) -> None:
    delay_bits = 0
    if bits.take():  # The timing.
        bits.take(64)
        if bits.take():  # A number with as many further bits as it has leading zeros.
            zeros = 0
            while not bits.take():
                zeros += 1
            bits.take(zeros)
        if bits.take():  # The model of the decoder.
            delay_bits = bits.take(5) + 1
            bits.take(42)
    has_display_delays = bits.take()
    for _ in range(bits.take(5) + 1):
        bits.take(12)
        bits.take(bits.take(5) > 7)  # High levels have a tier.
        if delay_bits and bits.take():
            bits.take(2 * delay_bits + 1)
        if has_display_delays and bits.take():
            bits.take(4)


def _skip_video_tools(bits: _Bits) -> None:
    has_order_hints = bits.take(5) & 1
    bits.take(2 * has_order_hints)
    # Tools for screen content, and whole-pixel motion, are chosen by each frame or stated here.
    if (bits.take() or bits.take()) and not bits.take():
        bits.take()
    bits.take(3 * has_order_hints)


def code_points_of(stream: bytes) -> tuple[int, int]:
    """Of the primaries and the curve."""
    bits = _Bits(stream[:_LONGEST])
    _skip_to_sequence_header(bits)
    profile, is_reduced = bits.take(3), bits.take(2) & 1
    if is_reduced:
        bits.take(5)  # The level.
    else:
        _skip_operating_points(bits)
    bits.take(bits.take(4) + bits.take(4) + 2)  # The largest width and height.
    if not is_reduced and bits.take():
        bits.take(7)  # The lengths of the numbers of frames.
    bits.take(3)  # The tools of a still picture.
    if not is_reduced:
        _skip_video_tools(bits)
    bits.take(3)  # The filters after decoding.
    is_deep = bits.take()
    bits.take((is_deep and profile == 2) + (profile != 1))  # Flags for 12 bits, and for grey.
    return (bits.take(8), bits.take(8)) if bits.take() else (_UNSPECIFIED, _UNSPECIFIED)
