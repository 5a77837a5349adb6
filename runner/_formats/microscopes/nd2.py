"""Nikon ND2, through the package nd2. Each position of the stage is an image of its own."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from ...._base.arrays import Array
from ...._base.optics import StatedOptics
from ..._errors import package
from ..format import Format
from ..geometry import calibrate, set_interval_from_times
from ..header import Acquisition, Header, Plane, colour_samples, pick
from ..inventory import optional
from ..tiff.flavours import OME

FORMATS = [
    Format(
        "ND2",
        __name__,
        read_endings=(".nd2",),
        substitute=".ome.tif",
        signature=rb"\xda\xce\xbe\x0a",
        # The oldest start like JPEG 2000.
        recognises=lambda path, start: path.suffix.lower() == ".nd2" and start[4:8] == b"jP  ",
        has_series=True,
        caveat="of ND2, only pixels, channels, sizes, times and optics are read; keep the original",
    )
]
_ORDER = "TCZYXS"
_JULIAN_DAY_OF_2000 = 2451544.5


def _opened(path: Path) -> Any:
    return package("nd2", "ND2", "nd2").ND2File(path)


def _read_times(header: Header, file: Any, position: int) -> None:
    """From the first frame of each time point."""
    firsts = {
        at.get("T", 0): n
        for n, at in reversed([*enumerate(file.loop_indices)])
        if at.get("P", 0) == position
    }
    try:
        times = [
            file.frame_metadata(firsts[t]).channels[0].time.relativeTimeMs for t in sorted(firsts)
        ]
    except (AttributeError, IndexError, KeyError):  # Old files have them in another form.
        header.extras["the times of its frames"] = ()
        return
    set_interval_from_times(header, times, "ms", (OME,) if header.acquisition.planes else ())


def _planes(header: Header, file: Any, position: int) -> tuple[Plane, ...]:
    """A frame has all channels. Old files have their notes in another form, and give none."""
    if file.is_legacy:
        return ()
    # A frame's own note misses the moves of a piezo drive, which the log of the run has.
    heights, planes = {row.get("Index"): row.get("Z Coord [µm]") for row in file.events()}, {}
    for number, at in enumerate(file.loop_indices):
        if at.get("P", 0) == position:
            frame = file.frame_metadata(number).channels[0]
            x, y, z = frame.position.stagePositionUm
            z = float(logged) if (logged := heights.get(number)) and np.isfinite(logged) else z
            planes[at.get("T", 0), at.get("Z", 0)] = Plane(x, y, z, frame.time.relativeTimeMs / 1e3)
    places = np.ndindex(*map(header.length, "TZC"))
    return tuple(planes.get((t, z), Plane()) for t, z, _ in places) if planes else ()


def _acquisition(file: Any, position: int) -> Acquisition:
    """Of the first frame at this position. Only the description has the exposures."""
    stated = re.findall(r"Exposure: (\d+\.?\d*) (m?)s", file.text_info.get("description", ""))
    exposures = tuple(float(time) / (1000 if milli else 1) for time, milli in stated)
    known = Acquisition(
        exposures=exposures if len(exposures) == file.sizes.get("C", 1) else (),
        bits=file.attributes.bitsPerComponentSignificant or None,
    )
    with suppress(Exception):  # Old files lack these, each in its own way.
        first = [at.get("P", 0) for at in file.loop_indices].index(position)
        frame = file.frame_metadata(first).channels[0]
        known = known._replace(position=tuple(frame.position.stagePositionUm))
        days = timedelta(frame.time.absoluteJulianDayNumber - _JULIAN_DAY_OF_2000)
        known = known._replace(date=f"{datetime(2000, 1, 1) + days:%Y-%m-%dT%H:%M:%S}Z")
    return known


def probe(path: Path, name: str, series: int | None = None) -> Header:
    with _opened(path) as file:
        positions = range(file.sizes.get("P", 1))
        position = pick(positions, [f"position {number}" for number in positions], series)
        axes = "".join(sorted(file.sizes.keys() - {"P"}, key=_ORDER.find))
        header = Header(name, tuple(file.sizes[a] for a in axes), file.dtype, axes)
        header.colours, header.details = colour_samples(header.samples), {"position": position}
        channels = getattr(file.metadata, "channels", None) or []
        known = channels[0].volume.axesCalibrated if channels else [True] * 3
        sides = zip("XYZ", file.voxel_size(), known, strict=True)
        calibrate(
            header, {a: (abs(h), "µm") for a, h, is_known in sides if a in axes and h and is_known}
        )
        if len(channels) == header.length("C"):
            header.channels = tuple(each.channel.name for each in channels)
            header.channel_colours = tuple(bytes(c.channel.color[:3]).hex() for c in channels)
        with suppress(IndexError):
            lens = channels[0].microscope
            # For a colour picture, the package makes up a wavelength.
            emitting = channels if header.samples == 1 else ()
            wavelengths = ((each.channel.emissionLambdaNm or 0) / 1000 for each in emitting)
            header.optics = StatedOptics.of(
                lens.objectiveNumericalAperture, lens.immersionRefractiveIndex, wavelengths
            )
        header.original_metadata = "\n".join(
            f"{key}: {text}" for key, text in file.text_info.items()
        )
        header.acquisition = _acquisition(file, position)
        with optional(header, "the positions and times of its planes"):
            header.acquisition = header.acquisition._replace(planes=_planes(header, file, position))
        if channels:
            excitations = tuple(each.channel.excitationLambdaNm or 0 for each in channels)
            header.acquisition = header.acquisition._replace(
                excitations=excitations if any(excitations) and header.samples == 1 else (),
                magnification=max(channels[0].microscope.objectiveMagnification or 0, 0),
            )
        if "T" in axes:
            _read_times(header, file, position)
    return header


def read(path: Path, header: Header) -> Array:
    with _opened(path) as file:
        stored = list(file.sizes)
        data = np.array(file.asarray(header.details["position"] if "P" in stored else None))
    data = data.reshape([header.length(a) for a in stored])
    order = [stored.index(a) for a in ("P", *header.axes) if a in stored]
    data = data.transpose(order)
    # Nikon stores blue first, and the package passes the samples on as they are.
    is_bgr = header.samples == 3 and not file.is_legacy
    return np.ascontiguousarray(data[..., ::-1] if is_bgr else data)
