"""What a pipeline and a file's header decide together, before any pixel is read."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._graph.backend import Backend
from ..._run.device_image import DeviceImage
from ..._run.host_image import HostImage
from ..._run.plan import Filter
from .._errors import ImageError
from .._formats import SPATIAL, Format, Header, bayer
from .._formats.fit import fit
from .._formats.header import colour_samples
from .._formats.light import SRGB
from .._formats.stored_light import in_light
from .._formats.values import marked
from .axes import Layout, Part, check_axes, guess_axes
from .intensity import Intensity
from .recoding import Recoding

#: `range: content` is estimated from about this many pixels, of about this many parts. More would
#: give steadier percentiles, and take longer to sort.
_SAMPLE_PIXELS, _SAMPLE_PARTS = 1 << 18, 16
#: The values of `input.encoding` that overrule a file.
_CURVES = {"srgb": "sRGB", "linear": "linear"}


@dataclass(frozen=True)
class ImageOptions:
    """The keys of `input` and `output` that are no paths."""

    range: str | list[float] = "auto"
    spacing: list[float] | None = None
    axes: str | None = None
    pages: str | None = None
    sequence: str | None = None
    series: int | str | None = None
    bayer: bool | None = None
    transparent: str = "mask"
    encoding: str = "auto"
    dtype: str | None = None
    quality: int = 95
    #: Whether `range: content` follows the values smoothly, and not in powers of two.
    steady: bool = True


def described(header: Header, options: ImageOptions) -> tuple[Header, Layout]:
    """A file's header, with the axes and the spacing that the pipeline gives it."""
    axes = options.axes or header.axes or guess_axes(header.shape, colour=header.format != "Zarr")
    check_axes(axes, options.spacing)
    if header.doubt and options.spacing is None:
        raise ImageError(
            f"{header.doubt}; resample it, or give input.spacing to filter it as an even stack, or "
            f"name its files with a glob to filter them one by one"
        )
    if len(axes) != len(header.shape):
        raise ImageError(
            f"axes {axes} do not fit the shape {header.shape} ({header.axes or 'unnamed'})"
        )
    if axes != header.axes:
        renamed = dict(zip(header.axes, axes, strict=False))
        sides = header.spacing | ({"T": header.side_if_slices} if header.side_if_slices else {})
        same_channels, ranges = axes.find("C") == header.axes.find("C"), header.display_ranges
        header = replace(
            header,
            axes=axes,
            spacing={renamed[a]: h for a, h in sides.items() if renamed.get(a, "T") in SPATIAL},
            colours=colour_samples(header.shape[axes.index("S")]) if "S" in axes else 1,
            channels=header.channels if same_channels else (),
            channel_colours=header.channel_colours if same_channels else (),
            display_ranges=(),
            bands=header.bands if renamed.get("S") == "S" else (),
            alpha_channel=header.alpha_channel and renamed.get("C") == "C",
            bottom_up=header.bottom_up if renamed.get("Y") == "Y" else False,
        )
        if same_channels or len(set(ranges)) == 1:
            header.take_display_ranges(ranges if same_channels else ranges[:1])
    if options.encoding in _CURVES:
        light = (header.light or SRGB)._replace(curve=_CURVES[options.encoding])
        header = header if light == header.light else in_light(header, light)
    spacing = header.spacing
    if options.spacing is not None:
        spacing = dict(zip((a for a in axes if a in SPATIAL), options.spacing, strict=True))
    layout = Layout.of(axes, header.shape, header.colours, spacing, header.channels)
    layout = replace(layout, alpha=header.length("C") - 1 if header.alpha_channel else None)
    return replace(header, spacing=header.spacing or spacing), layout


def _by_sites(header: Header, layout: Layout) -> tuple[Header, Layout]:
    if "S" in header.axes or min(header.length("Y"), header.length("X")) < 2:
        raise ImageError("a Bayer mosaic has rows and columns, and one sample in each pixel")
    header = bayer.split_header(header)
    sides = {
        a: 2 * h if a in "YX" else h
        for a, h in zip(layout.spatial, layout.grid.spacing, strict=True)
    }
    return header, Layout.of(header.axes, header.shape, 1, sides, layout.names)


def assumed_axes(header: Header, options: ImageOptions, in_time: bool) -> str:
    """The axes without `input.axes`. `in_time` says whether a stage combines time points."""
    axes = header.axes or guess_axes(header.shape, colour=header.format != "Zarr")
    pages = options.pages or ("T" if in_time and header.guessed else None)
    if pages is None or pages in axes or (header.axes and not header.guessed):
        return axes
    return axes.replace("Z" if pages == "T" else "T", pages)


class Blueprint:
    """How the parts of an input become frames for the stages, and frames parts of the output."""

    def __init__(
        self,
        file: Header,
        options: ImageOptions,
        kind: Format | None = None,
        colours_after: Callable[[Layout], int] = lambda layout: layout.colours,
        filters: Sequence[Filter] = (),
        by_sites: bool = False,
    ) -> None:
        """`by_sites` makes channels of the colour sites of a Bayer mosaic."""
        in_time = any(filter_.frames > 1 for filter_ in filters)
        self.file, self.options = file, options
        self._fills = any(filter_.fills for filter_ in filters)
        self._repairs = bool(filters) and all(filter_.repairs for filter_ in filters)
        #: Whether values above the content's range bypass the stages and are added back. Not with a
        #: filter that repairs pixels, since a hot pixel or a scratch would come back that way.
        self._bypass = not any(filter_.repairs for filter_ in filters)
        axes = options.axes or assumed_axes(file, options, in_time)
        self.input, self.layout = described(file, replace(options, axes=axes))
        self.input.stretch = False
        #: The layout of the file and of its mask, even if it is a mosaic.
        self.whole_layout = self.layout
        if by_sites and (file.is_bayer if options.bayer is None else options.bayer):
            self.input, self.layout = _by_sites(self.input, self.layout)
        self.output_layout = after = self.layout.with_colours(colours_after(self.layout))
        wanted = replace(self.input, axes=after.axes, shape=after.shape, colours=after.colours)
        wanted.bands = tuple(at + after.colours - self.layout.colours for at in wanted.bands)
        if wanted.curves and after.colours != self.layout.colours:
            wanted.curves = None
        wanted.valid = None if self._fills else wanted.valid
        keep_values = options.range == "native" and options.dtype is not None
        heed_light = options.encoding != "stored"
        wanted.hole_values = None if self._fills else wanted.hole_values
        whole = bayer.joined_header(wanted) if wanted.mosaic_size else wanted
        whole, self.losses, dropped = fit(
            whole, kind, options.dtype, keep_values, heed_light, options.quality
        )
        self.output = bayer.split_header(whole) if wanted.mosaic_size else whole
        self.recoding = self._recoding() if heed_light else None
        guess = f"its pages are taken as {self.whole_layout.axes}; set input.axes if they are not"
        self.notices = list(file.notices)
        if file.guessed and not options.axes:
            self.notices.append(guess)
        self.notices += self.losses + dropped
        if file.doubt:
            self.notices.append(file.doubt)
        light, matters = self.input.light, bool(filters) or self.output.stretch
        if not heed_light and matters and light and not light.is_like_srgb:
            self.notices.append(
                f"its curve is {light.curve}, but its values are taken as they are stored; "
                f"`version: 4`, or input.encoding auto, heeds that"
            )
        if in_time and "T" not in self.input.axes:
            self.notices.append(
                "it has no axis T, so there are no frames to combine; set input.axes, or for "
                "numbered files input.sequence to T"
            )
        #: For one of the bands after the colours, as a grey image; None if they pass by.
        self.band: Blueprint | None = None
        #: Whether holes become black or NaN when the colour space changes, and are no error.
        self.blank_holes = self.masks_transparent

    def _recoding(self) -> Recoding | None:
        """How light is converted for the stages and the output; None if it needs no conversion."""
        source, target = self.input.light, self.output.light
        if source is None or target is None or (source.is_like_srgb and target == source):
            return None
        for_stages = not source.is_like_srgb and self.options.range != "native"
        return Recoding(source, target, for_stages)

    @property
    def masks_transparent(self) -> bool:
        return self.options.transparent == "mask" and self.input.has_alpha

    def intensity(self, extremes: tuple[float, float] = (0.0, 0.0)) -> Intensity:
        """The scales of values, given the smallest and the largest stored value that counts."""
        plain = Intensity.of(
            self.input, self.output, self.options.range, self.output.stretch, extremes
        )
        # In a file that says it holds light as floats, 1 is white, and highlights lie above it.
        stated = self.file.light == self.input.light and self.input.dtype.kind == "f"
        is_heeded = self.input.light and self.options.encoding != "stored"
        if stated and is_heeded and self.options.range in ("auto", "content", "native"):
            plain = replace(plain, black=0.0, white=1.0)
        if self.recoding is None:
            return plain
        brightest = extremes[1] * self.input.slope + self.input.intercept
        return plain.with_recoding(self.recoding, brightest)

    def thinned(self) -> tuple[list[Part], tuple[slice, ...]]:
        """A sample for statistics: some parts of the image, and the slices to take of each."""
        layout, grid = self.layout, self.layout.grid
        parts = [
            part for part in layout.parts() if part.channel is None or part.channel != layout.alpha
        ]
        # Odd steps, so that they meet every channel and every colour of a mosaic.
        parts = parts[:: len(parts) // _SAMPLE_PARTS | 1]
        crowding = grid.size * len(parts) / _SAMPLE_PIXELS
        step = math.floor(crowding ** (1 / max(len(grid.axes), 1))) | 1
        return parts, (slice(None, None, step),) * len(grid.shape)

    def values(self, part: Array, mask: Array | None) -> Array:
        """The finite colour samples of the pixels that count."""
        pixels = self.open(part, mask)
        values = pixels.planes if pixels.valid is None else pixels.planes[:, pixels.valid]
        return np.asarray(values[np.isfinite(values)])

    def mask(self, pipeline_mask: Any) -> Any:
        """A pipeline's mask, together with the file's own."""
        file_mask = self.input.valid
        return (
            pipeline_mask
            if file_mask is None
            else file_mask
            if pipeline_mask is None
            else pipeline_mask & file_mask
        )

    def valid(self, part: Array, mask: Array | None) -> Array | None:
        """The pixels of a part that are neither masked, nor marked as missing, nor transparent."""
        colours = self.layout.split(part)[0]
        conditions: list[Any] = [] if mask is None else [mask]
        if self.input.nodata is not None:
            present = ~marked(colours, self.input.nodata)
            # In an integer picture, 0 in one channel is just a colour.
            combine = np.all if colours.dtype.kind == "f" else np.any
            conditions.append(combine(self.layout.samples_first(present), axis=0))
        if ends := self.input.hole_values:
            conditions.append((colours < min(ends)) | (colours > max(ends)))
        if self.masks_transparent:
            conditions.append(self.layout.samples_first(part)[self.input.alpha] != 0)
        return np.logical_and.reduce(conditions) if conditions else None

    def open(
        self, part: Array, mask: Array | None, intensity: Intensity | None = None
    ) -> HostImage:
        """The colours of a part with its mask, cut at the ceiling of `intensity` if given."""
        colours, valid = self.layout.split(part)[0], self.valid(part, mask)
        if intensity is not None and intensity.share < 1 and self._bypass:
            cut = np.minimum(colours, intensity.ceiling())
            colours = np.where(np.isfinite(colours), cut, colours) if cut.dtype.kind == "f" else cut
        return HostImage(colours, self.layout.channel_axis, self.layout.grid.spacing, valid)

    def upload(self, pixels: HostImage, intensity: Intensity, backend: Backend) -> DeviceImage:
        """What `open` gave, as the stages see it."""
        image = pixels.upload(backend, intensity.reading)
        if intensity.recoding and intensity.recoding.for_stages:
            holder = image.backend
            image.data = holder.upload(intensity.to_stages(holder.download(image.data)))
        return image

    def converted(self, intensity: Intensity, part: Array) -> Array:
        """A part of the output that no stage touches. Its values never pass through float32."""
        stored = self.layout.samples_first(self.layout.split(part)[0])
        planes = self._within_depth(intensity, intensity.convert(stored))
        return self._joined(intensity, part, self._with_holes(planes, stored))

    def passes_samples_by(self, intensity: Intensity) -> bool:
        """Whether `assemble` needs the stored values, even where no pixel is masked."""
        others = self.input.samples > self.layout.colours
        return (
            others
            or self._fills
            or self._repairs
            or intensity.share < 1
            or self.output.nodata is not None
        )

    def assemble(
        self, intensity: Intensity, part: Array, valid: Array | None, planes: Array
    ) -> Array:
        """A part of the output, from its filtered colours (channels first) and what passed by.

        `planes` may be the memory of a frame that is still in use, so it is never written to.
        """
        stored = self.layout.samples_first(self.layout.split(part)[0])
        filled = self._holes(part) if self._fills and valid is None else None
        if intensity.share < 1 and self._bypass:
            planes = intensity.with_excess(planes, stored)
        elif self._repairs:  # Unchanged pixels are copied, to spare them float32's rounding.
            spared = (planes == intensity.round_trip(stored)) & (filled is None or ~filled)
            planes = np.where(spared, intensity.convert(stored), planes)
        planes = self._within_depth(intensity, planes)
        if valid is not None:
            planes = planes.copy("K")
            if len(planes) == len(stored):
                planes[:, ~valid] = intensity.convert(stored[:, ~valid])
            elif self.blank_holes:
                planes[:, ~valid] = np.nan if planes.dtype.kind == "f" else 0
            else:
                raise ImageError("masked pixels cannot stay unchanged in another colour space")
        return self._joined(intensity, part, self._with_holes(planes, stored, filled), filled)

    def _holes(self, part: Array) -> Array:
        """The holes that show in the pixels themselves: nodata, transparency, NaN or infinity."""
        valid, colours = self.valid(part, None), self.layout.split(part)[0]
        finite = np.isfinite(self.layout.samples_first(colours)).all(axis=0)
        return np.asarray(~finite if valid is None else ~(finite & valid))

    def _with_holes(self, planes: Array, stored: Array, filled: Array | None = None) -> Array:
        """The output's nodata value is at the input's holes, unless filled, and nowhere else."""
        if self.output.nodata is None or len(planes) != len(stored):
            return planes
        with np.errstate(over="ignore"):
            mark = np.asarray(self.output.nodata).astype(planes.dtype)
        holes = marked(stored, self.input.nodata) | (np.isnan(stored) & (planes.dtype.kind != "f"))
        holes &= filled is None or ~filled
        # A result that happens to equal the mark moves to the nearest other value.
        if planes.dtype.kind == "f":
            return np.where(
                holes, mark, np.where(planes == mark, np.nextafter(mark, 0 if mark else 1), planes)
            )
        beside = mark + 1 if mark < np.iinfo(planes.dtype).max else mark - 1
        return np.where(holes, mark, np.where(planes == mark, beside, planes))

    def _within_depth(self, intensity: Intensity, planes: Array) -> Array:
        """Clip to the declared bit depth of the output, if the range lies within that depth."""
        bits = self.output.bits
        if bits is not None and (self.output.packed or intensity.white < 1 << bits):
            return np.minimum(planes, (1 << bits) - 1)
        return planes

    def _joined(
        self, intensity: Intensity, part: Array, planes: Array, filled: Array | None = None
    ) -> Array:
        """A part of the output: the colour planes, followed by the samples that passed by."""
        colours, others = self.output_layout.samples_in_place(planes), self.layout.split(part)[1]
        if others is None:
            return np.asarray(colours)
        if filled is not None and self.masks_transparent:
            others = others.copy()
            at = (self.input.alpha or 0) - self.layout.colours
            self.layout.samples_first(others)[at, filled] = intensity.opaque
        alpha = intensity.convert(others, alpha=True)
        return np.concatenate([colours, alpha], axis=self.output_layout.channel_axis)
