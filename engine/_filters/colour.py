"""Colour conversion, and hue-preserving mapping back from luma."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._graph.backend import Backend, Floats
from .._graph.nodes import HERE, Field, mix, pointwise
from .._run.device_image import Frame
from .._run.host_image import Source, full_scale, on_device, real_array
from .._run.plan import Filter, Phase, Plan, repeated
from .._run.program import Program
from .._run.statistics import Colours, FrameSurvey, Survey, Units

SPACES = ("luma", "ycbcr", "rgb")
LUMA = _RED, _GREEN, _BLUE = 0.299, 0.587, 0.114
_CB, _CR = 2 * (1 - _BLUE), 2 * (1 - _RED)
_TO_YCBCR = (
    (_RED, _GREEN, _BLUE),
    (-_RED / _CB, -_GREEN / _CB, 0.5),
    (0.5, -_GREEN / _CR, -_BLUE / _CR),
)
_TO_RGB = ((1, 0, _CR), (1, -_BLUE * _CB / _GREEN, -_RED * _CR / _GREEN), (1, _CB, 0))


def convert_colour(
    image: ArrayLike,
    to: str,
    *,
    source: str = "rgb",
    value_range: Sequence[float] | None = None,
    mask: ArrayLike | None = None,
    device: str = "cpu",
    threads: int | None = None,
) -> Floats:
    """Convert between RGB, full-range (JPEG) YCbCr and luma, on the stored values.

    Parameters
    ----------
    image : array
        With three channels along its last axis; luma has no such axis.
    to, source : {"luma", "ycbcr", "rgb"}
        Luma is ``0.299 R + 0.587 G + 0.114 B``.
    value_range : (black, white), optional
        Cb and Cr are centred on its middle: 0.5 for (0, 1), 128 for (0, 255) and 32768 for
        (0, 65535). By default it is the dtype's range for uint8 and uint16, and otherwise the
        one of these three that suits the values, so that a conversion and its inverse agree.
    mask : array, optional
        Pixels where it is zero, like NaN and infinite ones, stay unchanged. To or from luma, where
        they cannot, they become NaN.
    device, threads
        See `diffuse`.

    Returns
    -------
    float32 array
        In the units of `image`.

    Examples
    --------
    >>> import numpy as np
    >>> convert_colour(np.array([[255, 0, 0]], np.uint8), "ycbcr").round(1).tolist()[0][2]
    255.5
    """
    chosen = ConvertColour(to=to, source=source, value_range=value_range)
    pixels = Source(image, mask=mask) if source == "luma" else _colour_source("image", image, mask)

    def suitable_range() -> tuple[float, float]:
        black, white = pixels.value_range()
        if full_scale(pixels.array.dtype):
            return black, white
        small, medium = (16, 4096) if source == "ycbcr" else (1.5, 384)
        return 0.0, 1.0 if white <= small else 255.0 if white <= medium else 65535.0

    def work(backend: Backend) -> Floats:
        frame, written = pixels.frame(backend), copy.copy(pixels)
        chosen.plan(FrameSurvey(frame, Units(suitable_range))).run(frame)
        written.channel_axis = None if to == "luma" else len(pixels.grid.shape)
        if pixels.valid is not None and (source == "luma") != (to == "luma"):
            written.planes = np.full((1, *pixels.grid.shape), np.nan, np.float32)
        return written.result(frame)

    return on_device(work, device, chosen.needs, threads)


def map_colour(
    rgb: ArrayLike,
    luma: ArrayLike,
    *,
    blend: float = 0.5,
    value_range: Sequence[float] | None = None,
    mask: ArrayLike | None = None,
    device: str = "cpu",
    threads: int | None = None,
) -> Floats:
    """Give a colour image a new luma, keeping its hue and staying in gamut.

    Each pixel w with luma f becomes ``luma + a (w - f)`` (Nikolova and Steidl 2014). The factor
    a blends ``luma / f`` with 1, each capped where a channel would leave the range.

    Parameters
    ----------
    rgb : array
        With three channels along its last axis.
    luma : array
        The new luma, in the units of `rgb` and of its shape without the last axis.
    blend : float
        1 scales the colours with the luma, which is more vivid; 0 shifts them.
    value_range : (black, white), optional
        The gamut. By default 0 to the maximum for uint8 and uint16, (0, 1) for floats that lie
        inside it, and else the extremes of `rgb`.
    mask : array, optional
        Pixels where it is zero, or where either image is NaN or infinite, keep their colour.
    device, threads
        See `diffuse`.

    Returns
    -------
    float32 array
        Of the same shape and in the same units as `rgb`.

    Examples
    --------
    >>> map_colour([[100, 50, 50]], [130], blend=0, value_range=(0, 255)).round()
    array([[165., 115., 115.]], dtype=float32)
    """
    chosen = MapColour(blend=blend, value_range=value_range)
    colours, greys = _colour_source("rgb", rgb, mask), Source(luma, name="luma")
    if greys.grid != colours.grid:
        raise ValueError(f"luma must have the shape {colours.grid.shape}, not {greys.grid.shape}")

    def work(backend: Backend) -> Floats:
        holder = backend.holding(greys.grid.size, 3)
        frame = greys.frame(holder)
        if greys.valid is not None:
            colours.exclude(~greys.valid)
        frame.colour = colours.frame(holder).data
        chosen.plan(FrameSurvey(frame, Units(colours.value_range), aside=3)).run(frame)
        return colours.result(frame)

    return on_device(work, device, chosen.needs, threads)


def _colour_source(name: str, image: ArrayLike, mask: ArrayLike | None) -> Source:
    shape = real_array(name, image).shape
    if shape[-1] != 3 or len(shape) < 2:
        raise ValueError(f"{name} must have pixels of 3 channels along its last axis, not {shape}")
    return Source(image, channel_axis=-1, mask=mask, name=name)


class ConvertColour(Filter):
    name = "convert_colour"

    def __init__(self, *, to: str, source: str, value_range: Sequence[float] | None) -> None:
        self.to = checks.choice("to", to, SPACES)
        self.source = checks.choice("source", source, SPACES)
        self.value_range = checks.optional_range("value_range", value_range)

    def plan(self, survey: Survey) -> Plan:
        aside, to_luma = survey.colours.aside, (self.source, self.to) == ("rgb", "luma")
        if self.to == self.source or (survey.channels == 1 and self.source != "luma"):
            # Grey images pass through, unless they are called luma.
            return Plan(colours=Colours(1, aside or 0) if to_luma else None)
        if survey.channels != (1 if self.source == "luma" else 3):
            raise ValueError(f"an image of {survey.channels} channels is not {self.source}")
        matrix, offsets = self._matrix(survey)

        def convert(frame: Frame) -> None:
            frame.advance(frame.compile(lambda u, _: mix(u, matrix, offsets), frame.as_bytes))

        phases = [Phase(1, repeated(convert), HERE)]
        if to_luma:
            phases.insert(0, Phase(1, repeated(_put_colour_aside), HERE))
        return Plan(phases, colours=Colours(len(matrix), 3 if to_luma else aside))

    def _matrix(self, survey: Survey) -> tuple[Sequence[Sequence[float]], Sequence[float]]:
        if self.to == "luma":
            return [_TO_YCBCR[0] if self.source == "rgb" else (1, 0, 0)], ()
        if self.source == "luma" and self.to == "rgb":
            return [[1]] * 3, ()
        black, white = self.value_range or survey.units.value_range()
        centre = (black + white) / 2 + (0.5 if white - black in (255, 65535) else 0)
        if self.to == "rgb":
            return _TO_RGB, [-centre * (row[1] + row[2]) for row in _TO_RGB]
        return _TO_YCBCR if self.source == "rgb" else [[1], [0], [0]], (0, centre, centre)


def _put_colour_aside(frame: Frame) -> None:
    frame.colour = frame.data


class MapColour(Filter):
    name = "map_colour"

    def __init__(self, *, blend: float, value_range: Sequence[float] | None) -> None:
        self.blend = checks.number("blend", blend, least=0, most=1)
        self.value_range = checks.optional_range("value_range", value_range)

    def plan(self, survey: Survey) -> Plan:
        if survey.colours.aside is None:
            raise ValueError("map_colour needs a convert_colour with `to: luma` before it")
        if survey.colours.aside == 0:
            return Plan(colours=Colours(survey.channels))
        if survey.channels != 1:
            raise ValueError("the image is no longer luma, so its colours cannot be mapped")
        black, white = self.value_range or survey.units.value_range()

        def bring_colour_back(frame: Frame) -> None:
            assert frame.colour is not None
            rgb, luma = Field(3), Field(1)
            constants = (black, white, self.blend, _RED, _GREEN, _BLUE)
            mapped = pointwise("map_colour", rgb, luma, channels=3, constants=constants)
            operands, frame.colour = [frame.colour, frame.data], None
            program = Program(frame.backend, frame.grid, [rgb, luma], mapped, frame.as_bytes)
            frame.data = program.run(operands)

        return Plan([Phase(1, repeated(bring_colour_back), HERE)], colours=Colours(3))
