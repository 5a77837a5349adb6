"""What `read` returns and `write` takes."""

from __future__ import annotations

import io
import numbers
import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base import checks
from ..._base.arrays import Array
from ..._base.lazy import cached_property
from ..._run.host_image import real_array
from ...cpu._pixels import cast
from .. import _formats
from .._errors import ImageError
from .._formats import SPATIAL, Header
from .._formats.geometry import LENGTHS
from .._formats.values import applied, float_type, unmapped
from .._image.axes import guess_axes
from .._image.blueprint import Blueprint, ImageOptions, described
from .._stages.catalogue import pipeline_schema
from .._stages.memory import ImageInMemory

#: The longest side of the picture in a notebook.
_SHOWN = 1024


class Image:
    """Pixels with their axes and calibration. The rest of the file's metadata rides along."""

    def __init__(self, stored: Array, header: Header, original: Header | None = None) -> None:
        self._stored, self._header = stored, header
        #: The header from before `with_data` changed the type.
        self._original = original or header

    @cached_property
    def data(self) -> Array:
        """The pixels; physical and read-only values if the file declares a scaling."""
        header = self._header
        if not (header.scaled or header.curves):
            return self._stored
        values = applied(self._stored, replace(header, dtype=float_type(header.dtype)))[0]
        values.flags.writeable = False
        return values

    @property
    def axes(self) -> str:
        """A letter for each axis, as in `input.axes`."""
        return self._header.axes

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """For each spatial axis, in their order; None if the file does not say."""
        known = self._header.spacing
        finest = min(known.values(), default=1.0)
        return tuple(known.get(a, finest) for a in self.axes if a in SPATIAL) if known else None

    @property
    def units(self) -> str | None:
        """Of the spacing."""
        return self._header.unit

    @property
    def _micrometres(self) -> float | None:
        """In a unit of the spacing."""
        return LENGTHS.get(self._header.unit or "")

    @property
    def encoding(self) -> str | None:
        """The curve from light to values, such as "srgb" or "linear"; None if it is not known."""
        return self._header.light.curve.lower() if self._header.light else None

    @property
    def channels(self) -> tuple[str, ...]:
        """The names of the channels along C, if they have any."""
        return self._header.channels

    @property
    def mask(self) -> Array | None:
        """Of the spatial shape: False where any channel has a hole. None if there is none."""
        blueprint = Blueprint(self._header, ImageOptions())
        valid = np.ones(blueprint.layout.grid.shape, bool)
        for part in blueprint.layout.parts():
            pixels = blueprint.open(self._stored[part.region], blueprint.mask(None))
            valid &= np.isfinite(pixels.planes).all(axis=0) & (
                True if pixels.valid is None else pixels.valid
            )
        return None if valid.all() else valid

    def with_data(self, data: ArrayLike) -> Image:
        """Other pixels of the same shape and in the same units, with all the rest kept."""
        array, header = real_array("data", data), self._header
        if array.shape != header.shape:
            raise ValueError(f"data must have the image's shape {header.shape}, not {array.shape}")
        dtype = array.dtype.newbyteorder("=")
        if dtype != header.dtype or header.scaled or header.curves:
            nodata = None
            if header.nodata is not None and not header.curves:
                nodata = header.nodata * header.slope + header.intercept
            header = unmapped(header, dtype, nodata)
        return Image(array.astype(dtype, copy=False), header, self._original)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.data, dtype, copy=copy)

    def __repr__(self) -> str:
        facts = [
            *(f"{a}={n}" for a, n in zip(self.axes, self._header.shape, strict=True)),
            str(self.data.dtype),
        ]
        if self.spacing:
            facts.append(
                f"spacing {' × '.join(f'{h:g}' for h in self.spacing)} {self.units or ''}".strip()
            )
        return f"<image: {', '.join(facts)}>"

    def _repr_png_(self) -> bytes:
        """For a notebook: the middle slice and time point of the first channel."""
        import PIL.Image

        from .._sheets.sheet import Views

        shown = self._in_type(self._original)
        image = ImageInMemory(
            Blueprint(shown._header, ImageOptions()), [], shown._stored, None, None
        )
        picture, encoded = PIL.Image.fromarray(Views(image).original), io.BytesIO()
        picture.thumbnail((_SHOWN, _SHOWN))
        picture.save(encoded, "PNG")
        return encoded.getvalue()

    def _in_type(self, header: Header) -> Image:
        """Filters give floats in the units of their input; this rounds them to its type."""
        mapped = header.scaled or header.curves
        if mapped or self._header.dtype.kind != "f" or header.dtype.kind not in "ui":
            return self
        values = np.nan_to_num(self._stored, nan=header.nodata or 0).astype(np.float64)
        top = (1 << header.bits) - 1 if header.bits else None
        rounded_header = replace(
            self._header, dtype=header.dtype, bits=header.bits, packed=header.packed
        )
        return Image(cast(values.clip(None, top) if top else values, header.dtype), rounded_header)


def warn(notices: Sequence[str], levels: int = 4) -> None:
    """Give each notice as a warning that points `levels` frames up, at the user's call."""
    for notice in notices:
        warnings.warn(notice, stacklevel=levels)


def spacing_list(spacing: float | Sequence[float] | None, axes: str) -> list[float] | None:
    """The checked spacing for each spatial axis. A single number serves all of them."""
    if isinstance(spacing, numbers.Real):
        spacing = [float(spacing)] * sum(letter in SPATIAL for letter in axes)
    if spacing is None:
        return None
    return [checks.number("spacing", side, above=0) for side in np.ravel(spacing).tolist()]


def read_image(
    path: str | os.PathLike[str],
    axes: str | None,
    series: int | None,
    spacing: float | Sequence[float] | None,
) -> Image:
    file = Path(path).expanduser()
    try:
        header = _formats.probe(
            file, None if series is None else checks.integer("series", series, 0, 2**31)
        )
        sides = spacing_list(spacing, axes or header.axes or guess_axes(header.shape))
        blueprint = Blueprint(
            replace(header, spacing={}) if sides else header, ImageOptions(axes=axes, spacing=sides)
        )
        data = _formats.read(file, blueprint.file)
    except ImageError as error:
        raise ImageError(f"{file}: {error}") from error
    warn([f"{file}: {notice}" for notice in blueprint.notices])
    return Image(
        np.require(data, requirements="W"),
        replace(blueprint.input, notices=[], guessed=header.guessed and not axes, doubt=""),
    )


def write_image(
    path: str | os.PathLike[str],
    image: Image | ArrayLike,
    axes: str | None,
    spacing: float | Sequence[float] | None,
    units: str | None,
    dtype: str | None,
    quality: int,
    encoding: str,
) -> None:
    file, rules = Path(path).expanduser(), pipeline_schema()["properties"]["output"]["properties"]
    kind = _formats.for_output(file, image._header if isinstance(image, Image) else None)
    dtype = (
        None
        if dtype is None
        else checks.choice("dtype", np.dtype(dtype).name, rules["dtype"]["enum"])
    )
    encoding = checks.choice("encoding", encoding, ("auto", "srgb", "linear", "stored"))
    if not isinstance(image, Image):
        array = real_array("image", image)
        array = array.astype(array.dtype.newbyteorder("="), copy=False)
        image = Image(array, Header("array", array.shape, array.dtype, ""))
    elif kind.dtypes or dtype in ("uint8", "uint16"):
        image = image._in_type(image._original)
    header = image._header
    axes = axes or header.axes or guess_axes(header.shape)
    options = ImageOptions(
        spacing=spacing_list(spacing, axes),
        axes=axes,
        dtype=dtype,
        encoding=encoding,
        quality=checks.integer("quality", quality, 1, 100),
    )
    header = replace(
        header,
        spacing={} if options.spacing else header.spacing,
        affine=None if options.spacing else header.affine,
        unit=units or header.unit,
    )
    blueprint = Blueprint(described(header, options)[0], options, kind)
    in_memory = ImageInMemory(blueprint, [], image._stored, None, None)
    data = in_memory.run(lambda _: None)
    _formats.write(file, data, blueprint.output, options.quality)
    warn([f"{file}: {notice}" for notice in blueprint.notices + in_memory.notices])
