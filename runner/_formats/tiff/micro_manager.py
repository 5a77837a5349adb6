"""The record that Micro-Manager keeps of each plane: JSON, with the state of every device."""

from __future__ import annotations

import json
import math
from typing import Any

import numpy as np

from ...._base.arrays import Array
from ..geometry import calibrate, set_interval_from_times
from ..header import Header, Plane
from .flavours import OME

TAG = 51123
Record = dict[str, Any]


def shortened(record: Record, earlier: list[Record]) -> Record:
    """The first record is whole. A later one keeps what differs from that."""
    first = earlier[0] if earlier else {}
    return {key: value for key, value in record.items() if key not in first or first[key] != value}


def _number(record: Record, *keys: str) -> float:
    """The first of these that it has, since versions name them differently; or NaN."""
    for key in keys:
        try:
            return float(record[key])
        except (KeyError, TypeError, ValueError):
            continue
    return math.nan


def _facts(record: Record) -> list[float]:
    """X, Y and Z in micrometres; then the time and the exposure in seconds."""
    place = [_number(record, f"{a}PositionUm", f"{a}Position_um_Intended") for a in "XYZ"]
    if math.isnan(place[2]):
        place[2] = _number(record, f"{record.get('Core-Focus')}-Position")
    times = _number(record, "ElapsedTime-ms"), _number(record, "Exposure-ms", "Exposure")
    return [*place, *(milliseconds / 1000 for milliseconds in times)]


def _channel(record: Record) -> str:
    name = (record.get("Axes") or {}).get("channel")
    return name if isinstance(name, str) else str(record.get("Channel") or "")


def _take_steps(header: Header, facts: Array) -> None:
    if not header.interval and np.isfinite(times := facts[:, 0, 0, 3]).all():
        set_interval_from_times(header, times, "s", (OME,))
    gaps = np.abs(np.diff(facts[0, :, 0, 2]))
    is_even = gaps.size and gaps.min() > 0 and np.allclose(gaps, gaps.mean(), rtol=0.02)
    if is_even and header.unit and "Z" not in header.spacing:
        calibrate(header, {"Z": (round(float(gaps.mean()), 6), "µm")})


def _take_channels(header: Header, names: Array, exposures: Array) -> None:
    """Both are along T, Z and C. Pages without axes may belong to several channels."""
    if (names != names[0, 0]).any():
        header.plane_labels = header.plane_labels or tuple(names.ravel().tolist())
    elif set(names.flat) - {"", "Default"}:
        header.channels = header.channels or tuple(names[0, 0].tolist())
    if (exposures == exposures[0, 0]).all():
        header.acquisition = header.acquisition._replace(exposures=tuple(exposures[0, 0].tolist()))


def read_into(header: Header, records: list[Record]) -> None:
    """All of them join the maker's notes. What the file has not stated otherwise is taken too."""
    lines = [header.original_metadata, *map(json.dumps, records)]
    header.original_metadata = "\n".join(filter(None, lines))
    side = _number(records[0], "PixelSizeUm", "PixelSize_um")
    if side > 0 and not header.spacing:
        calibrate(header, dict.fromkeys("XY", (side, "µm")))
    leading = [letter for letter in header.axes if letter not in "YXS"]
    lengths = [*map(header.length, leading)]
    if set(leading) - set("TZC") or len(records) != math.prod(lengths) or "ome" in header.details:
        return
    order = np.arange(len(records)).reshape(lengths)
    order = order.transpose([leading.index(a) for a in "TZC" if a in leading])
    order = order.reshape([*map(header.length, "TZC")])
    facts = np.array([_facts(records[0] | record) for record in records])[order]
    names = np.array([_channel(records[0] | record) for record in records])[order]
    planes = facts[..., :4].reshape(-1, 4).tolist()
    header.acquisition = header.acquisition._replace(
        planes=tuple(Plane(*(x if math.isfinite(x) else None for x in each)) for each in planes)
    )
    _take_channels(header, names, np.nan_to_num(facts[..., 4]))
    _take_steps(header, facts)
