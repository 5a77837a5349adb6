"""From stored values to the 0-255 scale of stage arguments, and on to the values to store."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.lazy import cached_property
from ..._run.host_image import default_range, full_scale
from ..._run.statistics import Scale, Units
from ...cpu._pixels import cast, pack, unpack
from .._formats import Header
from .._formats.geometry import finest_side
from .._formats.light import SRGB
from .._formats.values import marked
from .recoding import Recoding
from .transfer import decode, encode

#: The quantiles that stand for "most" and "nearly all" values in `range: content`. Higher ones
#: leave fewer pixels above the range, but let a few bright ones decide it. Chosen by trial.
_NEARLY_ALL = (0.98, 0.999)


def needs_extremes(header: Header, wanted: str | list[float]) -> bool:
    """Whether the range depends on the smallest and the largest value of the image."""
    if header.light and not header.light.is_like_srgb:  # It may have highlights above white.
        return True
    if isinstance(wanted, list):
        return False
    return (
        wanted == "data" or not full_scale(header.dtype) or header.scaled or header.bits is not None
    )


@dataclass(frozen=True)
class Intensity:
    """Three scales: stored values, physical ones (stored * slope + intercept), and the frame's."""

    input: Header
    output: Header
    native: bool
    #: In physical values.
    black: float
    white: float
    #: Whether the output spreads black to white over its whole type.
    stretched: bool
    #: The lower part of the range that `range: content` maps to 0-255.
    share: float = 1.0
    #: For light that is not encoded like sRGB, in the input or the output.
    recoding: Recoding | None = None

    @classmethod
    def of(
        cls,
        header: Header,
        output: Header,
        wanted: str | list[float],
        stretched: bool,
        extremes: tuple[float, float] = (0.0, 0.0),
    ) -> Intensity:
        """`extremes` are those of the stored values that count, if `needs_extremes`."""
        if extremes[0] > extremes[1]:
            extremes = 0.0, 0.0
        low, high = sorted(end * header.slope + header.intercept for end in extremes)
        if isinstance(wanted, list):
            low, high = wanted
        elif wanted != "data" and header.bits is not None and high < 1 << header.bits:
            low, high = 0, (1 << header.bits) - 1
        elif wanted != "data":
            low, high = default_range(np.dtype(float) if header.scaled else header.dtype, low, high)
        return cls(header, output, wanted == "native", low, high, stretched)

    @property
    def top(self) -> float:
        """The physical value that is 255 to the stages."""
        return (
            self.white if self.share == 1 else self.black + (self.white - self.black) * self.share
        )

    def filled(self, stored: Array, steady: bool) -> float:
        """The share of the range that holds nearly all values; a power of 2 unless `steady`."""
        if not stored.size or self.white <= self.black or self.input.slope < 0:
            return 1.0
        # For bytes, a stable sort is a radix sort.
        ordered = np.sort(stored, stable=stored.dtype.itemsize == 1)
        values = [*ordered[[int(share * (stored.size - 1)) for share in _NEARLY_ALL]]]
        # The scene's top is the brightest value at most twice as far above the darkest as "most".
        values.append(ordered[bisect.bisect_right(ordered, 2.0 * values[0] - ordered[0]) - 1])
        most, nearly_all, scene = (
            (float(v) * self.input.slope + self.input.intercept - self.black)
            / (self.white - self.black)
            for v in values
        )
        # In floats, lamps and glints may be far brighter than the scene, and cover more of it.
        lamps = stored.dtype.kind == "f" and most > 0
        if steady:
            # While "most" is below 1/32 of the range, the lamps are left out. Above that the top
            # grows with its cube until it meets "nearly all", so that similar pictures get similar
            # ranges. The numbers here and below were chosen by trial.
            top = max(most * max(32 * most, 1) ** 2, scene) if lamps else nearly_all
            top = min(top, nearly_all)
            # The line (5 top - 1) / 3 leaves the identity at 0.5, and takes the whole range from
            # 0.8.
            return min(max(top, (5 * top - 1) / 3), 1.0) if top > 0 else 1.0
        top = most if lamps and most < 1 / 16 else nearly_all
        # Round up to a power of two.
        return min(2.0 ** math.frexp(math.nextafter(top, 0))[1], 1.0) if top > 0 else 1.0

    def ceiling(self) -> Array:
        """`top` as a stored value."""
        value = (self.top - self.input.intercept) / self.input.slope
        return np.array(
            value if self.input.dtype.kind == "f" else math.floor(value), self.input.dtype
        )

    def with_excess(self, planes: Array, stored: Array) -> Array:
        """Output values, plus what the input had above the ceiling."""
        ceiling = self.ceiling()
        result = np.minimum(planes, self.convert(ceiling[None]))
        if result.dtype.kind == "f":
            result += 0  # A negative zero loses its sign, as it does in the sum below.
        # Few pixels have any excess, and sums in float64 over all would outlast the stages.
        bright: tuple[Any, ...] = slice(None), *np.nonzero(reduce(np.logical_or, stored > ceiling))
        excess = np.maximum(stored[bright].astype(np.float64) - ceiling, 0)
        excess = excess if len(excess) == len(planes) else excess.mean(axis=0)
        gained = np.nan_to_num(excess, posinf=0) * (self.writing.unit / self.reading.unit)
        result[bright] = cast(result[bright] + gained, planes.dtype)
        return np.asarray(result)

    def with_recoding(self, recoding: Recoding, brightest: float) -> Intensity:
        """`brightest` is the largest physical value."""
        signal = max(brightest - self.black, 0) / (self.white - self.black or 1)
        peak = float(decode(recoding.source, np.array([signal]))[0])
        return replace(self, recoding=replace(recoding, peak=peak))

    def with_content(self, share: float) -> Intensity:
        """With the lower part of the range that `range: content` has found."""
        if self.recoding is None:
            return replace(self, share=share)
        white = float(decode(self.recoding.source, np.array([share]))[0]) if share < 1 else 1.0
        return replace(self, recoding=replace(self.recoding, white=min(white, 1.0)))

    def black_and_white(self) -> tuple[float, float]:
        """(black, white) on the frame's scale."""
        if self.native:
            return self.black, self.white
        return 0.0, 255.0 if self.white > self.black else 0.0

    def value_range(self) -> tuple[float, float]:
        """From black to white on the frame's scale, or to the highlights above white."""
        black, white = self.black_and_white()
        recoding = self.recoding
        if recoding is None or recoding.source.is_like_srgb:
            return black, white
        brightest = recoding.to_stages(encode(recoding.source, np.array([recoding.peak])))
        return black, black + (white - black) * max(float(brightest[0]), 1)

    @property
    def units(self) -> Units:
        recoding, header = self.recoding, self.input
        # Deep grey is a measurement, whatever the convention of its format.
        is_picture = header.dtype == np.uint8
        if header.light:
            is_picture = header.light.is_like_srgb and (is_picture or header.colours == 3)
        units = Units(
            self.value_range,
            self._physical(),
            None,
            None,
            is_picture,
            finest_side(header),
            header.optics,
        )
        if recoding is None or recoding.source.is_like_srgb:
            return units
        encoding = "srgb" if recoding.for_stages else recoding.source.curve
        return units._replace(encoding=encoding, diffuse_white=self.black_and_white()[1])

    def _recoded(self, change: Callable[[Array], Array], planes: Array) -> Array:
        """Apply `change`, which works on signals from 0 to 1, to planes on the frame's scale."""
        black, white = map(np.float32, self.black_and_white())
        span = white - black or np.float32(1)
        return np.asarray(change((planes - black) / span) * span + black)

    def to_stages(self, planes: Array) -> Array:
        """From planes on the frame's scale to those that the stages get."""
        if self.recoding is None or not self.recoding.for_stages:
            return planes
        return self._recoded(self.recoding.to_stages, planes)

    def from_stages(self, planes: Array) -> Array:
        """From the stages' result to planes that need only the scale `writing`."""
        if self.recoding is None or not (self.recoding.for_stages or self.changes_light):
            return planes
        return self._recoded(self.recoding.from_stages, planes)

    def light_notices(self) -> list[str]:
        recoding = self.recoding
        if recoding is None or recoding.target != SRGB or recoding.source.is_like_srgb:
            return []
        text = f"its curve is {recoding.source.curve}, and is written as sRGB"
        if recoding.compresses and f"{recoding.peak:.3g}" != "1":
            text += f", with highlights of up to {recoding.peak:.3g} times white compressed to fit"
        return [text]

    @property
    def changes_light(self) -> bool:
        return self.recoding is not None and self.recoding.source != self.recoding.target

    def _physical(self) -> Scale:
        """Physical values = frame * unit + offset."""
        return Scale() if self.native else Scale(self.black, (self.top - self.black) / 255 or 1.0)

    @staticmethod
    def _stored(header: Header, physical: Scale) -> Scale:
        return Scale(
            (physical.offset - header.intercept) / header.slope, physical.unit / header.slope
        )

    @cached_property
    def reading(self) -> Scale:
        """Input values = frame * unit + offset."""
        return self._stored(self.input, self._physical())

    @cached_property
    def writing(self) -> Scale:
        """Output values = frame * unit + offset."""
        physical = self._physical()
        if not self.stretched:
            return self._stored(self.output, physical)
        top, span = self._full_output, self.white - self.black or 1.0
        if not self.native:
            return Scale(0.0, self.share * top / 255)
        return Scale(-self.black * top / span, top / span)

    @property
    def _full_output(self) -> int:
        return 1 if self.output.dtype.kind == "f" else int(np.iinfo(self.output.dtype).max)

    @property
    def opaque(self) -> int:
        """The input's value of alpha for an opaque pixel."""
        dtype, bits = self.input.dtype, self.input.bits
        return (1 << bits) - 1 if bits else 1 if dtype.kind in "fb" else int(np.iinfo(dtype).max)

    def difference(self, stored: Array, result: Array) -> Array:
        """Input values minus output values, in physical units; 0 at holes."""
        reading, writing = self.reading, self.writing
        with np.errstate(invalid="ignore", over="ignore"):
            gain = reading.unit / writing.unit
            back = (result - np.float64(writing.offset)) * gain + reading.offset
            as_input = result if reading == writing else back
            gaps = (stored - as_input.astype(float)) * self.input.slope
            known = np.isfinite(gaps) & ~marked(stored, self.input.nodata)
            return np.asarray(np.where(known, gaps, 0), np.float32)

    def round_trip(self, stored: Array) -> Array:
        """What stages that change nothing would make of these planes."""
        reading, writing = self.reading, self.writing
        planes = np.nan_to_num(unpack(stored, reading.offset, reading.unit, 1)[0])
        planes = self.from_stages(self.to_stages(planes))
        return pack(planes, self.output.dtype, writing.offset, writing.unit, False, 1)

    def convert(self, values: Array, *, alpha: bool = False) -> Array:
        """Input values as output values, for what passes by the stages."""
        dtype = self.output.dtype
        if alpha and self.stretched:
            return cast(np.nan_to_num(values * np.float64(self._full_output / self.opaque)), dtype)
        reading, writing = self.reading, self.writing
        if self.recoding and self.changes_light and not alpha:
            planes = unpack(values, reading.offset, reading.unit, 1)[0]
            planes = self._recoded(self.recoding.converted, planes)
            planes = planes if dtype.kind == "f" else np.nan_to_num(planes)
            return pack(planes, dtype, writing.offset, writing.unit, False, 1)
        if (alpha or reading == writing) and (values.dtype == dtype or dtype.kind == "f"):
            with np.errstate(over="ignore"):
                return values.astype(dtype, copy=False)
        result = values.astype(np.float64)
        if not alpha and reading != writing:
            result -= reading.offset
            result *= writing.unit / reading.unit
            result += writing.offset
        return cast(result if dtype.kind == "f" else np.nan_to_num(result, copy=False), dtype)
