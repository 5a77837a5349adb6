"""`pipeline info`"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from ..._base.optics import StatedOptics
from .. import _formats
from .._errors import ImageError
from .._formats.header import NoSuchSeries
from .._image.blueprint import Blueprint, ImageOptions
from .._inputs.finding import Search, typed
from .terminal import fail, say, tell_passed_over

#: The pixels of an image with more bytes are not read, so that `info` stays quick.
_LARGEST = 1 << 31
_ROLES = {"S": "colour samples", "C": "channels", "T": "time"}


def _pixel_facts(path: Path, blueprint: Blueprint) -> Iterator[tuple[str, str]]:
    header, layout = blueprint.input, blueprint.layout
    if header.nbytes > _LARGEST:
        yield "values", f"not read, as there are {header.nbytes / 2**30:,.1f} GiB"
        return
    data = _formats.read(path, blueprint.file)
    low, high, holes = math.inf, -math.inf, 0
    for part in layout.parts():
        pixels = blueprint.open(data[part.region], blueprint.mask(None))
        least, most = pixels.extremes()
        low, high = min(low, least), max(high, most)
        valid = np.isfinite(pixels.planes).all(axis=0) & (
            True if pixels.valid is None else pixels.valid
        )
        holes += int(valid.size - np.count_nonzero(valid))
    if low <= high:
        ends = sorted(end * header.slope + header.intercept for end in (low, high))
        intensity = blueprint.intensity((low, high))
        yield "values", f"{ends[0]:g} to {ends[1]:g}"
        yield "range", f"{intensity.black:g} to {intensity.white:g} is 0 to 255 for the stages"
    marks = []
    if header.dtype.kind == "f":
        marks.append("NaN or infinite")
    if header.has_alpha:
        marks.append("transparent")
    if header.nodata is not None:
        marks.append(f"nodata {header.nodata:g}")
    if header.valid is not None:
        marks.append("masked in the file")
    share = holes / (layout.grid.size * layout.part_count)
    yield "holes", f"{holes:,} pixels, {share:.1%} ({', '.join(marks)})" if holes else "none"


def _facts(path: Path, series: int | None) -> Iterator[tuple[str, str]]:
    file = _formats.probe(path, series)
    notices = file.notices + ([file.doubt] if file.doubt else [])
    blueprint = Blueprint(replace(file, doubt="", notices=notices), ImageOptions())
    header = blueprint.input
    roles = [f"{letter} is {role}" for letter, role in _ROLES.items() if letter in header.axes]
    if header.has_alpha:
        is_last = header.alpha == header.samples - 1
        roles.append("the last sample is alpha" if is_last else f"sample {header.alpha} is alpha")
    if not blueprint.file.axes:
        roles.append("guessed from the shape")
    yield "format", header.format
    yield "axes", f"{header.axes} ({'; '.join(roles)})" if roles else header.axes
    yield "shape", " x ".join(map(str, header.shape))
    bits = f", {header.bits} bits" if header.bits else ""
    scaling = f", times {header.slope:g} plus {header.intercept:g}" if header.scaled else ""
    yield "type", f"{header.dtype}{bits}{scaling}"
    if header.light:
        yield "light", str(header.light)
    if header.channels:
        yield "channels", ", ".join(header.channels)
    sides = ", ".join(f"{a}={header.spacing[a]:g}" for a in header.axes if a in header.spacing)
    yield "spacing", f"{sides} {header.unit or ''}".strip() if sides else "not given"
    if header.interval:
        yield "interval", f"{header.interval:g} s"
    if (optics := header.optics) != StatedOptics():
        waves = ", ".join(f"{wavelength:g}" for wavelength in optics.wavelengths)
        stated = {"na": optics.na, "index": optics.immersion, "wavelength in µm": waves}
        yield "optics", "; ".join(f"{key} {value}" for key, value in stated.items() if value)
    if header.is_bayer:
        yield "mosaic", "Bayer; its four colour sites are filtered apart"
    yield from _pixel_facts(path, blueprint)
    yield from (("note", notice) for notice in blueprint.notices)


@click.command(short_help="Show what is read from image files.")
@click.argument("inputs", metavar="FILE...", nargs=-1, required=True)
@click.option(
    "--series", type=click.IntRange(0), metavar="N", help="One of several images in a file."
)
def info(inputs: Sequence[str], series: int | None) -> int:
    """Show what is read from files: axes, shape, type, spacing, range and holes."""
    search, status = Search(), 0
    for text in inputs:
        search.add(typed(text))
    tell_passed_over(search.passed_over)
    for found in search.images.values():
        lines = [str(found.path)]
        try:
            lines += [f"  {name:10}{value}" for name, value in _facts(found.path, series)]
        except NoSuchSeries as error:
            fail(ImageError(error.with_advice("choose one with --series")), f"{found.path}: ")
            status = 1
        except (ValueError, MemoryError) as error:
            fail(error, f"{found.path}: ")
            status = 1
        else:
            say("\n".join(lines))
    return status
