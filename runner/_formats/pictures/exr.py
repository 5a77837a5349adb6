"""OpenEXR. One layer of one part is the image; the others go into an EXR output as they are."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ...._base.arrays import Array
from ..._errors import ImageError, package
from ..format import Format, Options
from ..header import Header, pick
from ..inventory import account, listed
from ..light import SRGB, luminances
from . import exr_colour
from .decoded import OBLONG, header_of, note_glow, straightened

FORMATS = [
    Format(
        "EXR",
        __name__,
        (".exr",),
        signature=b"v/1\x01",
        has_series=True,
        dtypes=("float32",),
        states=("primaries",),
        linear=True,
    )
]
#: They describe how the old pixels were stored, or show them.
_STALE = "channels", "chunkCount", "compression", "lineOrder", "preview", "tiles", "type", "version"
#: Those that are heeded; and then those on the file, the camera and the program that made it.
_ATTRIBUTES = (
    "|".join([*_STALE, exr_colour.NAMING])
    + "|dataWindow|displayWindow|pixelAspectRatio|chromaticities|name|view|multiView|screenWindow.*"
    "|owner|comments|capDate|utcOffset|longitude|latitude|altitude|focus|expTime|aperture|isoSpeed"
    "|keyCode|timeCode|framesPerSecond|wrapmodes|worldTo.*|xDensity|dwaCompressionLevel|[Ss]oftware|generatedBy"
    "|camera.*|lens.*|acesImageContainerFlag|adoptedNeutral|nuke/(node_hash|version|full_layer_names)"
    "|Exif:ImageHistory|FILE_NAME|commandLine|creationDate|DateTime|[Hh]ost.*|[Rr]enderTime"
)
#: The ends of the names of channels that make one picture.
_COLOURS = ("R", "G", "B"), ("Y", "RY", "BY"), ("RED", "GREEN", "BLUE"), ("Y",)


class _Layer(NamedTuple):
    part: int
    #: The names of its colours, and of its alpha if it has one.
    colours: tuple[str, ...]
    alpha: tuple[str, ...] = ()


def _library() -> Any:
    return package("OpenEXR", "EXR", "OpenEXR")


def _layers(number: int, names: list[str]) -> Iterator[_Layer]:
    """The pictures of a part, the main one first; and then each other channel, as grey."""
    left = {name.upper(): name for name in names}
    prefixes = {name[: name.rfind(".") + 1] for name in left}
    # Blender calls the finished picture Combined.
    for prefix in sorted(prefixes, key=lambda p: (bool(p), not p.endswith("COMBINED."), p)):
        for ends in _COLOURS:
            is_vector = ends == ("Y",) and f"{prefix}X" in left
            if all(prefix + end in left for end in ends) and not is_vector:
                alpha = (left.pop(f"{prefix}A"),) if f"{prefix}A" in left else ()
                yield _Layer(number, tuple(left.pop(prefix + end) for end in ends), alpha)
                break
    yield from (_Layer(number, (name,)) for name in left.values())


def _plane(channel: Any, shape: tuple[int, ...]) -> Array:
    """A channel that has only every second pixel is interpolated between them."""
    plane: Array = channel.pixels
    for axis, step in enumerate((channel.ySampling, channel.xSampling)):
        if step > 1:
            before, share = np.divmod(np.arange(shape[axis]), step)
            after = np.minimum(before + 1, plane.shape[axis] - 1)
            weights = np.expand_dims(share / np.float32(step), 1 - axis).astype(np.float32)
            plane = plane.take(before, axis) * (1 - weights) + plane.take(after, axis) * weights
    return plane


def _pixels(part: Any, layer: _Layer, primaries: tuple[float, ...]) -> Array:
    start, end = part.header["dataWindow"]
    planes = [
        _plane(part.channels[name], tuple(end - start + 1)[::-1])
        for name in layer.colours + layer.alpha
    ]
    with np.errstate(all="ignore"):  # A render may hold infinities.
        if layer.colours[-1].upper().endswith("BY"):  # The chroma is (R - Y)/Y and (B - Y)/Y.
            luminance, weights = planes[0].astype(np.float32), luminances(primaries)
            red, blue = ((chroma.astype(np.float32) + 1) * luminance for chroma in planes[1:3])
            planes[:3] = red, (luminance - weights[0] * red - weights[2] * blue) / weights[1], blue
        data = np.stack(planes, axis=-1)
        if layer.alpha and (planes[-1] != 1).any():
            return straightened(data.astype(np.float32), 1)
    return data if len(planes) > 1 else data[..., 0]


def probe(path: Path, name: str, series: int | None = None) -> Header:
    every = _library().File(str(path), separate_channels=True).parts
    parts = [part for part in every if "deep" not in part.header["type"].name]
    if not every:
        raise ImageError("the EXR file is truncated or damaged")
    if not parts:
        raise ImageError("it is a deep image, with several samples in a pixel; flatten it first")
    layers = [layer for n, part in enumerate(parts) for layer in _layers(n, list(part.channels))]
    labels = [
        f"{parts[layer.part].header.get('name', '')} {layer.colours[0]}".strip() for layer in layers
    ]
    layer = pick(layers, labels, series or 0)
    attributes = parts[layer.part].header
    light, notices = exr_colour.light_of({**parts[0].header, **attributes})
    header = header_of(name, _pixels(parts[layer.part], layer, light.primaries))
    header.light = light if header.dtype.kind == "f" else None
    header.notices += notices
    header.details |= {"parts": parts, "layer": layer}
    if others := [label for label, each in zip(labels, layers, strict=True) if each != layer]:
        header.extras[f"its other layers, {listed(others)} (see input.series)"] = (name,)
    if layer.alpha:
        note_glow(header, header.details["pixels"], (name,))
    if round(attributes.get("xDensity", 1)) not in (0, 1, 72, 96):
        header.extras["its resolution"] = (name,)
    if len(parts) < len(every):
        header.extras["its deep parts"] = ()
    if not np.array_equal(attributes["dataWindow"], attributes["displayWindow"]):
        header.extras["its place in the frame"] = (name,)
    if attributes.get("pixelAspectRatio", 1) != 1:
        header.extras[OBLONG] = (name,)
    if attributes.get("owner"):
        header.extras["its owner"] = (name,)
    account(header, "attribute", attributes, _ATTRIBUTES, kept_by=(header.format,))
    return header


def _channels(data: Array, header: Header, layer: _Layer | None) -> dict[str, Array]:
    """By their names, with premultiplied alpha."""
    planes = np.moveaxis(np.atleast_3d(data), -1, 0).copy()
    if header.has_alpha:
        # Light without any alpha is a glow in EXR. In other formats it is hidden.
        planes[:-1] *= np.where((planes[-1] > 0) | (layer is None), planes[-1], 1)
    names = list("RGB" if header.colours == 3 else "Y") + ["A"] * header.has_alpha
    if layer:
        first = layer.colours[0]
        is_same = len(layer.colours) == header.colours and not layer.colours[-1].upper().endswith(
            "BY"
        )
        names = (
            [*layer.colours, *layer.alpha]
            if is_same
            else [first[: first.rfind(".") + 1] + end for end in names]
        )
    return dict(zip(names, planes, strict=True))


def write(file: BinaryIO, data: Array, header: Header, options: Options) -> None:
    exr, details = _library(), header.details_of("EXR")
    layer, primaries = details.get("layer"), (header.light or SRGB).primaries
    contents = [
        (
            {key: value for key, value in part.header.items() if key not in _STALE},
            dict(part.channels),
        )
        for part in details.get("parts", ())
    ] or [({} if primaries == SRGB.primaries else {"chromaticities": primaries}, {})]
    channels = contents[layer.part if layer else 0][1]
    for name in layer.colours + layer.alpha if layer else ():
        del channels[name]
    channels |= _channels(data, header, layer)
    parts = [
        exr.Part(
            attributes | {"compression": exr.ZIP_COMPRESSION}, channels, attributes.get("name", "")
        )
        for attributes, channels in contents
    ]
    exr.File(parts).write(file.name)
