"""What every format tells about an image."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..._base.optics import StatedOptics
from .._errors import ImageError
from .light import Light

T = TypeVar("T")
SPATIAL = "XYZ"
#: In metres.
INCH = 0.0254
#: Listed with the formats of an entry of `Header.extras` that is lost if the values are converted.
AS_STORED = "as stored"
#: And with those of an entry that is lost if the curve or the primaries change.
IN_ITS_LIGHT = "in its light"
#: These stand for formats there: a stack that is written as slices, an output at the highest
#: quality if that has no loss, and any other format, of which nobody expects the entry.
IN_SLICES, WITHOUT_LOSS, OTHER_FORMATS = "in slices", "without loss", "other formats"
NOTES = "the notes on how it was taken"
DISPLAY_GAMMA = "the gamma with which it is shown"
#: The keys in `Header.extras` of a scan whose volumes are different measurements, not time points.
GRADIENTS = "its diffusion gradients and b-values"
CONTRASTS = "the settings in which its volumes differ, such as their echo times"

_AXIS_NAMES = {
    "X": "x lon longitude column columns col width easting",
    "Y": "y lat latitude row rows height northing",
    "Z": "z depth slice slices plane",
    "T": "t time frame frames",
    "C": "c channel channels ch band bands wavelength",
    "S": "s sample samples rgb rgba colour color",
}
_LETTERS = {name: letter for letter, names in _AXIS_NAMES.items() for name in names.split()}


def _letter_for(word: str) -> str:
    """The axis that a name stands for, or empty. Any other single letter stands for itself."""
    if word in _LETTERS:
        return _LETTERS[word]
    return word.upper() if len(word) == 1 and word.isascii() and word.isalpha() else ""


def axes_from_names(names: Sequence[object]) -> str:
    """Axis letters for the dimensions of an xarray or a Zarr array; empty if none is spatial."""
    words = [str(name).lower() for name in names]
    known = [_letter_for(word) for word in words]
    spare = (letter for letter in "UVWABDEFGHIJKLMNOPQR" if letter not in known)
    letters = [a if a and a not in known[:at] else next(spare) for at, a in enumerate(known)]
    return "".join(letters) if set(letters) & set(SPATIAL) else ""


class NoSuchSeries(ImageError):
    """A file has images with these labels, and `series` is none of them."""

    def __init__(self, labels: Sequence[str], series: int | None) -> None:
        super().__init__(labels, series)
        self.labels, self.series = labels, series

    def with_advice(self, advice: str) -> str:
        listed = "; ".join(f"{number}: {label}" for number, label in enumerate(self.labels[:20]))
        cause = (
            f"it holds {len(self.labels)} separate images"
            if self.series is None
            else f"it has no series {self.series}"
        )
        return f"{cause}; {advice} ({listed})"

    def __str__(self) -> str:
        return self.with_advice("choose one, or all, with input.series, as in --set input.series=0")


def pick(images: Sequence[T], labels: Sequence[str], series: int | None) -> T:
    """The image that `input.series` asks for; without it, the only one."""
    if (series is None and len(images) == 1) or (series is not None and series < len(images)):
        return images[series or 0]
    raise NoSuchSeries(labels, series)


def colour_samples(samples: int) -> int:
    """How many of these samples are not alpha."""
    return samples - 1 if samples in (2, 4) else samples


class Curves(NamedTuple):
    """From stored to physical values, where one slope cannot say it. Stages see stored values."""

    #: A polynomial for each band, or one for all, from its constant on.
    terms: Any
    #: The formats that can state them.
    formats: tuple[str, ...]


class Plane(NamedTuple):
    """Where the stage was, in micrometres; and when, from the start of the acquisition."""

    x: float | None = None
    y: float | None = None
    z: float | None = None
    seconds: float | None = None


class Acquisition(NamedTuple):
    """What a microscope has noted, as far as OME has fields for it."""

    #: In ISO 8601.
    date: str = ""
    #: Of the stage, along X, Y and perhaps Z, in micrometres.
    position: tuple[float, ...] = ()
    #: Of each channel, in seconds; 0 where it is not known.
    exposures: tuple[float, ...] = ()
    #: Of the detector. Unlike `Header.bits`, they do not say what is white.
    bits: int | None = None
    #: With C changing fastest and T slowest. What a plane states overrules `position`.
    planes: tuple[Plane, ...] = ()
    #: Of the light that excites each channel, in nanometres; 0 where it is not known.
    excitations: tuple[float, ...] = ()
    #: Of the objective.
    magnification: float = 0

    @property
    def is_placed(self) -> bool:
        return bool(self.position) or any(plane[:3] != (None,) * 3 for plane in self.planes)


@dataclass
class Header:
    """The array that `read` gives: upright, in true colours, and with unassociated alpha.

    A writer may ignore any field, so each that says something of the image is a fact in losses.py.
    """

    format: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    #: Empty if the file does not say.
    axes: str
    #: The leading samples along S that are grey or colour.
    colours: int = 1
    #: The samples after those that are measurements too, such as near infrared, and no alpha.
    bands: tuple[int, ...] = ()
    #: Whether the last channel along C is alpha.
    alpha_channel: bool = False
    #: Whether `axes` is a guess that the user should hear of.
    guessed: bool = False
    #: The names of the channels along C, or of the only one, if the file has any.
    channels: tuple[str, ...] = ()
    #: The colours in which viewers show those channels, as RRGGBB in hexadecimal digits.
    channel_colours: tuple[str, ...] = ()
    #: For each channel, the physical values that viewers show as black and as white.
    display_ranges: tuple[tuple[float, float], ...] = ()
    #: A text for each plane, with C changing fastest and T slowest.
    plane_labels: tuple[str, ...] = ()
    spacing: dict[str, float] = field(default_factory=dict)
    unit: str | None = None
    #: The distance between its pictures, should the user say that they are slices.
    side_if_slices: float | None = None
    #: The depth of a plane, in `unit`, if there is no axis Z.
    thickness: float | None = None
    #: The seconds between time points.
    interval: float | None = None
    #: Whether the pixels have been through lossy compression.
    lossy: bool = False
    #: In an output: a text that identifies the pipeline, so that its DICOM slices share a series.
    lineage: str = ""
    #: See geometry.py. None if the file gives at most a spacing.
    affine: Any = None
    #: Why the spacing cannot be trusted. The image is refused, unless the pipeline gives one.
    doubt: str = ""
    #: A declared depth below that of the dtype; `packed` if viewers scale by it.
    bits: int | None = None
    packed: bool = False
    nodata: float | None = None
    #: The lowest and the highest stored value of holes, if they have several.
    hole_values: tuple[float, float] | None = None
    #: From a mask in the file or beside it: where pixels count, as rows and columns.
    valid: Any = None
    #: In an output: whether black to white is spread over its type.
    stretch: bool = False
    slope: float = 1.0
    intercept: float = 0.0
    curves: Curves | None = None
    #: How the values encode light; None if neither the file nor its format's convention says.
    light: Light | None = None
    #: Whether `light` differs from what the file stated.
    new_light: bool = False
    #: In an output: what its file is to say of `light`.
    stated_light: Light | None = None
    icc: bytes | None = None
    #: Without the "Exif" prefix.
    exif: bytes | None = None
    xmp: bytes | None = None
    iptc: bytes | None = None
    #: All that a microscope has noted, in its maker's own form. OME-TIFF keeps it as a comment.
    original_metadata: str = ""
    acquisition: Acquisition = field(default_factory=Acquisition)
    optics: StatedOptics = field(default_factory=StatedOptics)
    dpi: tuple[float, float] | None = None
    #: The EXIF orientation that `read` applies.
    orientation: int = 1
    #: Whether its first row is shown at the bottom; None if its format leaves that open.
    bottom_up: bool | None = False
    #: Whether its pixels are the colour sites of a Bayer mosaic.
    is_bayer: bool = False
    #: If those sites have become channels: the rows and the columns of the whole mosaic.
    mosaic_size: tuple[int, int] | None = None
    notices: list[str] = field(default_factory=list)
    #: What else affects how it looks or measures, with the formats or flavours that keep each.
    extras: dict[str, tuple[str, ...]] = field(default_factory=dict)
    #: Other files that the image is read from.
    companions: tuple[Path, ...] = ()
    #: Of a sequence: each file, with its own header.
    members: list[tuple[Path, Header]] = field(default_factory=list)
    #: The content of the files beside it that place it on a map.
    side_cars: dict[str, bytes] = field(default_factory=dict)
    #: What only its own format's module needs, to read the pixels and to write them back.
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def scaled(self) -> bool:
        return (self.slope, self.intercept) != (1, 0)

    @property
    def voxel_size(self) -> dict[str, float]:
        """The spacing, with the thickness of a single plane as that along Z."""
        if self.spacing and self.thickness and "Z" not in self.axes:
            return self.spacing | {"Z": self.thickness}
        return self.spacing

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    @property
    def samples(self) -> int:
        return self.length("S")

    @property
    def alpha(self) -> int | None:
        """The index of alpha along S, or None."""
        return next((at for at in range(self.colours, self.samples) if at not in self.bands), None)

    @property
    def has_alpha(self) -> bool:
        return self.alpha is not None

    def length(self, letter: str) -> int:
        return self.shape[self.axes.index(letter)] if letter in self.axes else 1

    def take_display_ranges(self, ranges: Iterable[Sequence[Any]]) -> None:
        """From one pair for all channels or one for each, unless they show the whole type."""
        try:
            pairs = tuple((float(low), float(high)) for low, high in ranges)
        except (TypeError, ValueError):  # A damaged range is no reason to refuse the image.
            return
        pairs *= self.length("C") if len(pairs) == 1 else 1
        whole = {(0, np.iinfo(self.dtype).max)} if self.dtype.kind == "u" else set()
        are_sound = all(-math.inf < low < high < math.inf for low, high in pairs)
        if are_sound and len(pairs) == self.length("C") and set(pairs) != whole:
            self.display_ranges = pairs
        elif any(abs(high - low) > 0 and (low, high) not in whole for low, high in pairs):
            # Some run backwards or are empty, or they do not match the channels.
            self.extras["its irregular display ranges"] = (self.format, AS_STORED)

    def details_of(self, name: str) -> dict[str, Any]:
        """The details if the image was read from the format `name`, and otherwise none."""
        return self.details if self.format == name else {}


def picture_header(name: str, height: int, width: int, samples: int, dtype: str) -> Header:
    """For a grey or RGB picture, with or without alpha."""
    shape = (height, width, samples) if samples > 1 else (height, width)
    return Header(name, shape, np.dtype(dtype), "YXS"[: len(shape)], 3 if samples > 2 else 1)


def arranged_axes(axes: str, shape: Sequence[int], order: str) -> str:
    """In `order`. Other axes come first, and vanish if their length is 1."""
    others = (a for a, length in zip(axes, shape, strict=True) if a not in order and length > 1)
    return "".join(others) + "".join(letter for letter in order if letter in axes)


def arranged(data: Any, axes: str, order: str) -> tuple[Any, str]:
    """Transpose into the `arranged_axes`."""
    kept, lengths = arranged_axes(axes, data.shape, order), dict(zip(axes, data.shape, strict=True))
    wanted = [letter for letter in axes if letter not in kept] + list(kept)
    data = data.transpose([axes.index(letter) for letter in wanted])
    return data.reshape([lengths[letter] for letter in kept]), kept
