"""The metadata and the pyramid of OME-Zarr 0.4 and 0.5 (ngff.openmicroscopy.org)."""

from __future__ import annotations

import itertools
import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.arrays import Array
from .._errors import ImageError
from . import geometry
from .header import AS_STORED, SPATIAL, Header, axes_from_names
from .inventory import account
from .pyramid import reduced

_ORDER = "TCZYX"
#: A new pyramid ends once its longest side is at most this.
_SMALLEST = 512
#: The values with which a setting of a channel changes nothing.
_UNSET = None, False, ""
_PLAIN = {"family": ("linear", *_UNSET), "coefficient": (1, *_UNSET)}


def metadata(node: Any) -> dict[str, Any]:
    """The OME attributes, which 0.5 keeps under "ome" and 0.4 at the top."""
    attributes = dict(node.attrs)
    return dict(attributes.get("ome", attributes))


def _transform(entries: list[dict[str, Any]], count: int) -> tuple[Array, Array]:
    """The scale and the shift of these coordinate transformations, applied in order."""
    scale, shift = np.ones(count), np.zeros(count)
    for entry in entries:
        scale, shift = (
            scale * entry.get("scale", 1),
            shift * entry.get("scale", 1) + entry.get("translation", 0),
        )
    return scale, shift


def _level_paths(image: dict[str, Any]) -> list[str]:
    return [dataset["path"] for dataset in image["datasets"]]


def describe(header: Header, group: Any, level: str) -> None:
    """Axes, scale, units and channels of the array with this path in a multiscale group."""
    attributes, count = metadata(group), len(header.shape)
    images = attributes["multiscales"]
    image = next(entry for entry in images if level in _level_paths(entry))
    if len({entry["datasets"][0]["path"] for entry in images}) > 1:
        header.extras["the other images of its group (see input.series)"] = ()
    axes = [
        a if isinstance(a, dict) else {"name": a} for a in image.get("axes", list("tczyx"[-count:]))
    ]
    names = [{"time": "t", "channel": "c"}.get(a.get("type", ""), a["name"]) for a in axes]
    header.axes = axes_from_names(names)
    paths = _level_paths(image)
    of_level = image["datasets"][paths.index(level)].get("coordinateTransformations", [])
    transformations = of_level + image.get("coordinateTransformations", [])
    scale, shift = _transform(transformations, count)
    kinds = (entry.get("type") if "path" not in entry else "path" for entry in transformations)
    account(header, "transformation", kinds, "scale|translation|identity")
    account(header, "attribute", attributes, "multiscales|omero|version|_creator")
    place = {letter: header.axes.index(letter) for letter in SPATIAL if letter in header.axes}
    units = {a: geometry.unit_named(axes[at].get("unit", "")) for a, at in place.items()}
    geometry.calibrate(
        header, {a: (float(scale[at]), units[a]) for a, at in place.items() if scale[at] > 0}
    )
    origin = [
        shift[place[a]] * header.spacing.get(a, 1) / scale[place[a]]
        if a in place and scale[place[a]] > 0
        else 0
        for a in SPATIAL
    ]
    if any(origin):
        stated = header.spacing
        geometry.place(
            header, list(np.diag([stated.get(a, 1.0) for a in SPATIAL])), origin, lps=True
        )
        header.spacing = {a: side for a, side in header.spacing.items() if a in stated}
    if "t" in names:
        at = names.index("t")
        geometry.set_interval(header, scale[at], axes[at].get("unit"), (header.format,))
        if shift[at]:
            header.extras["the time of its first frame"] = (header.format,)
    channels = attributes.get("omero", {}).get("channels", [])
    if len(channels) == header.length("C") and any(channel.get("label") for channel in channels):
        header.channels = tuple(channel.get("label", "") for channel in channels)
    colours = tuple(str(channel.get("color", "")) for channel in channels)
    if len(colours) == header.length("C") and all(
        re.fullmatch("(?i)[0-9a-f]{6}", c) for c in colours
    ):
        header.channel_colours = colours
    windows = (channel.get("window", {}) for channel in channels)
    header.take_display_ranges((each.get("start", 0), each.get("end", 0)) for each in windows)
    settings = (
        key for each in channels for key in each if each[key] not in _PLAIN.get(key, _UNSET)
    )
    account(
        header, "channel setting", settings, "label|color|window|active", (header.format, AS_STORED)
    )
    if "labels" in group:
        header.extras["its label images"] = ()
    shapes = [group[path].shape for path in paths[paths.index(level) :]]
    header.details["ome"] = {
        "name": image.get("name"),
        "omero": attributes.get("omero"),
        "dtype": header.dtype,
        "time": next(
            (
                (a.get("unit"), scale[at], shift[at])
                for at, a in enumerate(axes)
                if names[at] == "t"
            ),
            None,
        ),
        "factors": [
            {
                a: max(round(fine / coarse), 1)
                for a, fine, coarse in zip(header.axes, *pair, strict=True)
            }
            for pair in itertools.pairwise(shapes)
        ],
    }


def stored_axes(header: Header) -> str:
    """The header's letters, in the order that OME-Zarr prescribes. Colours count as channels."""
    letters = header.axes.replace("S", "C")
    if (
        set(letters) - set(_ORDER)
        or len(set(letters)) < len(letters)
        or not {"X", "Y"} <= set(letters)
    ):
        raise ImageError(
            f"OME-Zarr cannot hold the axes {header.axes}; "
            "name them with input.axes, or write .zarr"
        )
    return "".join(header.axes[letters.index(a)] for a in _ORDER if a in letters)


@dataclass(frozen=True)
class Reordered:
    """A stored array that takes regions and values in the order of a header's axes."""

    array: Any
    #: For each stored axis, its place in the header.
    order: list[int]

    def __setitem__(self, region: Any, values: Array) -> None:
        region = (slice(None),) * len(self.order) if region is ... else region
        kept = [at for at in self.order if isinstance(region[at], slice)]
        self.array[tuple(region[at] for at in self.order)] = values.transpose(
            np.argsort(np.argsort(kept)).tolist()
        )


def _factors(header: Header, axes: str) -> list[list[int]]:
    """The factors from each level to the next: as in the input, or else 2 along Y and X."""
    source = header.details_of("Zarr").get("ome")
    if source:
        return [[step.get(a, 1) if a in SPATIAL else 1 for a in axes] for step in source["factors"]]
    levels = max(math.ceil(math.log2(max(header.length("X"), header.length("Y")) / _SMALLEST)), 0)
    return [[2 if a in "XY" else 1 for a in axes]] * levels


def finish(group: Any, header: Header, create: Any, version: int) -> None:
    """Build the coarser levels from level 0, chunk by chunk, and describe them."""
    axes, source = stored_axes(header), header.details_of("Zarr").get("ome", {})
    default_time = header.interval and "second", header.interval or 1, 0
    unit, interval, start = source.get("time") or default_time
    origin = dict(zip(SPATIAL, geometry.affine_in(header, None, lps=True)[:3, 3], strict=True))
    scale = np.array([interval if a == "T" else header.spacing.get(a, 1.0) for a in axes])
    shift = np.array([start if a == "T" else origin.get(a, 0.0) for a in axes])
    datasets, finer = [], group["0"]
    for level, factors in enumerate([[1] * len(axes), *_factors(header, axes)]):
        # A coarser pixel lies at the centre of the pixels that it is the mean of.
        shift, scale = shift + scale * (np.array(factors) - 1) / 2, scale * factors
        transformations = [
            {"type": "scale", "scale": scale.tolist()},
            {"type": "translation", "translation": shift.tolist()},
        ]
        datasets.append({"path": str(level), "coordinateTransformations": transformations})
        if level:
            shape = [-(-n // factor) for n, factor in zip(finer.shape, factors, strict=True)]
            coarser = create(str(level), shape, list(map(min, finer.chunks, shape)))
            for corner in itertools.product(*map(range, [0] * len(shape), shape, coarser.chunks)):
                ends = list(
                    zip(corner, np.add(corner, coarser.chunks).tolist(), factors, strict=True)
                )
                block = finer[tuple(slice(a * f, b * f) for a, b, f in ends)]
                coarser[tuple(slice(a, b) for a, b, _ in ends)] = reduced(
                    block, factors, header.nodata
                )
            finer = coarser
    described = []
    for letter in axes.replace("S", "C"):
        if letter == "T":
            name = unit
        else:
            name = geometry.LONG_NAMES.get(header.unit or "") if letter in header.spacing else None
        kind = {"T": "time", "C": "channel"}.get(letter, "space")
        described.append({"name": letter.lower(), "type": kind, **({"unit": name} if name else {})})
    image = {
        "name": source.get("name") or "image",
        "axes": described,
        "datasets": datasets,
        "type": "mean",
    }
    attributes: dict[str, Any] = {
        "multiscales": [image | ({"version": "0.4"} if version == 2 else {})]
    }
    # The input's display settings hold only for values of the same type.
    same_type = source.get("dtype") == header.dtype
    omero = source.get("omero") if same_type else _channels(header, finer, axes)
    if omero:
        attributes["omero"] = omero
    group.attrs.update(attributes if version == 2 else {"ome": {"version": "0.5", **attributes}})


def _channels(header: Header, coarsest: Any, axes: str) -> dict[str, Any] | None:
    """The "omero" entry, which tells a viewer how to show each channel. Floats get their range."""
    colour, channels = header.samples == 3, []
    is_described = header.channels or header.channel_colours or header.display_ranges
    labels = header.channels or [""] * (header.length("C") if is_described else 0)
    ranges = header.display_ranges * (3 if colour else 1)
    tints = ("FF0000", "00FF00", "0000FF") if colour else header.channel_colours
    for at, label in enumerate("RGB" if colour else labels):
        low, high = 0.0, float(np.iinfo(header.dtype).max if header.dtype.kind in "ui" else 1)
        if header.dtype.kind == "f":
            middle = {a: n // 2 for a, n in zip(axes, coarsest.shape, strict=True) if a in "TZ"}
            plane = coarsest[tuple((middle | {"C": at, "S": at}).get(a, slice(None)) for a in axes)]
            if (values := plane[np.isfinite(plane)]).size:
                low, high = float(values.min()), float(values.max())
        start, end = ranges[at] if ranges else (low, high)
        window = {"min": min(low, start), "max": max(high, end), "start": start, "end": end}
        tint = tints[at].upper() if tints else "FFFFFF"
        channels.append({"label": label, "color": tint, "window": window})
    return {"channels": channels} if channels else None
