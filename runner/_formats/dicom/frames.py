"""The frames of a DICOM series, wherever in its files they and their tags lie."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import ImageError
from ..header import pick
from .mosaic import Mosaic, mosaic_of
from .pixels import quiet_pydicom


def _is_dicom(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(132)[128:] == b"DICM"


@dataclass(frozen=True)
class Frame:
    path: Path
    dataset: Any
    #: Of the frame in its file, or of the tile in its mosaic.
    number: int
    mosaic: Mosaic | None

    def get(self, key: str, group: str, default: Any = None) -> Any:
        """The attribute `key`. An enhanced file keeps it in `group`, for each frame or for all."""
        data = self.dataset
        places: list[Any] = []
        for name, at in (
            ("PerFrameFunctionalGroupsSequence", self.number),
            ("SharedFunctionalGroupsSequence", 0),
        ):
            if len(groups := data.get(name) or ()) > at:
                places += groups[at].get(f"{group}Sequence") or ()
        places += data.get("DetectorInformationSequence") or ()  # As in nuclear medicine.
        for place in (*places, data):
            if (value := place.get(key)) not in (None, ""):
                return value
        return default

    @property
    def seconds(self) -> float:
        """When it was taken, from any fixed moment; 0 if that is not known."""
        timestamp = self.get("FrameAcquisitionDateTime", "FrameContent")
        day, time = self.dataset.get("AcquisitionDate"), self.dataset.get("AcquisitionTime")
        timestamp = timestamp or (
            f"{day or 20000101}{time}" if time else self.dataset.get("AcquisitionDateTime")
        )
        with suppress(ValueError, TypeError, AttributeError), quiet_pydicom() as pydicom:
            moment = pydicom.valuerep.DT(str(timestamp or "")).replace(tzinfo=None)
            return float((moment - datetime(2000, 1, 1)).total_seconds())
        return 0.0

    @property
    def moment(self) -> tuple[float, ...]:
        """The key that sorts frames of one position in time."""
        keys = "TemporalPositionIndex TemporalPositionIdentifier EchoNumbers TriggerTime"
        numbers = []
        for key in (*keys.split(), "AcquisitionNumber", "InstanceNumber"):
            try:
                numbers.append(float(self.get(key, "FrameContent", 0)))
            except (TypeError, ValueError):
                numbers.append(0)
        return (*numbers[:-1], self.seconds, numbers[-1])

    @property
    def scaling(self) -> tuple[float, float]:
        """The slope and the intercept."""
        group = "PixelValueTransformation"
        slope = self.get("RescaleSlope", group, self.dataset.get("DoseGridScaling", 1))
        return float(slope) or 1.0, float(self.get("RescaleIntercept", group, 0))


def frames_of(path: Path, series: int | None) -> list[Frame]:
    """The frames of the chosen series, sorted in time."""
    paths = [p for p in sorted(path.iterdir()) if _is_dicom(p)] if path.is_dir() else [path]
    with quiet_pydicom() as pydicom:
        files = [
            (p, data)
            for p in paths
            if "Rows" in (data := pydicom.dcmread(p, stop_before_pixels=True, force=True))
        ]
    if not files:
        raise ImageError(
            "it is DICOM without pixels, such as a report or an index, or it is damaged"
        )

    def kind(file: tuple[Path, Any]) -> tuple[Any, ...]:
        data = file[1]
        tilt = np.round(np.array(data.get("ImageOrientationPatient") or (), float), 2).tolist()
        return (
            int(data.get("SeriesNumber") or 0),
            str(data.get("SeriesInstanceUID")),
            data.Rows,
            data.Columns,
            int(data.get("TotalPixelMatrixColumns") or 0),  # Each level of a slide has its own.
            tilt,
        )

    groups = [list(group) for _, group in groupby(sorted(files, key=kind), kind)]
    labels = [
        f"{g[0][1].get('Modality', '')} series {kind(g[0])[0]}, "
        f"{len(g)} files of {g[0][1].Rows}×{g[0][1].Columns}"
        for g in groups
    ]
    chosen = pick(groups, labels, series)
    frames = []
    for file, data in chosen:
        with quiet_pydicom():
            mosaic = mosaic_of(data)
        count = mosaic.count if mosaic else int(data.get("NumberOfFrames") or 1)
        frames += [Frame(file, data, number, mosaic) for number in range(count)]
    return sorted(frames, key=lambda frame: frame.moment)
