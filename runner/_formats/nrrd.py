"""NRRD, through pynrrd."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..._base.arrays import Array
from .._errors import ImageError, library
from . import geometry
from .format import NO_HALVES, PLACED, Format, Options
from .header import GRADIENTS, Header, colour_samples
from .inventory import account

FORMATS = [
    Format(
        "NRRD",
        __name__,
        (".nrrd",),
        read_endings=(".nhdr",),
        substitute=".nrrd",
        signature=b"NRRD000",
        wider=NO_HALVES,
        stacks=True,
        states=(*PLACED, "interval"),
    )
]
_COLOURS = ("rgb-color", "rgba-color", "3-color", "4-color")
#: The signs of X and Y that bring each space to RAS.
_SPACES = {
    "right-anterior-superior": (1, 1),
    "ras": (1, 1),
    "left-anterior-superior": (-1, 1),
    "las": (-1, 1),
}
_ANATOMICAL = "(left|right)-|ras|las|lps|scanner"
#: These describe the stored samples, and are written anew.
_LAYOUT = (
    "type", "dimension", "sizes", "endian", "encoding", "data file", "datafile", "line skip",
    "lineskip", "byte skip", "byteskip", "min", "max", "old min", "old max",
)  # fmt: skip
#: With the fields that are read or named, and ITK's copies of what an earlier file said of itself.
_UNDERSTOOD = "|".join(_LAYOUT) + (
    "|space.*|spacings|kinds|units|labels|content|centerings|centers|thicknesses|modality|DWMRI_.*"
    r"|measurement frame|ITK_.*|\w{4}\|\w{4}"
)


def _axes(fields: dict[str, Any]) -> str:
    """A letter for each axis, the fastest first."""
    count, spatial, others = fields["dimension"], iter("XYZTUV"), iter("CUVW")
    kinds = [kind.lower() for kind in fields.get("kinds") or ["domain"] * count]
    directions = fields.get("space directions", [[0]] * count)
    units, labels = (fields.get(key) or [""] * count for key in ("units", "labels"))
    letters: list[str] = []
    for kind, direction, unit, label in zip(kinds, directions, units, labels, strict=False):
        placed = direction is not None and not np.isnan(direction).all()
        timed = kind == "time" or geometry.is_time(unit) or label.lower() == "time"
        if timed and "T" not in letters:
            letters.append("T")
        elif kind in ("domain", "space", "???", "none") and placed:
            letters.append(next(letter for letter in spatial if letter not in letters))
        else:
            letters.append("S" if kind in _COLOURS else next(others))
    return "".join(letters)


def probe(path: Path, name: str) -> Header:
    nrrd = library("nrrd", "NRRD", "medical")
    fields = nrrd.read_header(str(path))
    letters = _axes(fields)
    header = Header(
        name,
        tuple(map(int, fields["sizes"][::-1])),
        nrrd.reader._determine_datatype(fields),
        letters[::-1],
    )
    header.colours = colour_samples(header.samples)
    spatial = [at for at, a in enumerate(letters) if a in "XYZ"]
    if "space directions" in fields:
        # What is not RAS or LAS is LPS, as ITK takes it.
        signs = np.array([*_SPACES.get(fields.get("space", "").lower(), (-1, -1)), 1])
        vectors = [
            *(fields["space directions"][at] for at in spatial),
            fields.get("space origin", [0, 0, 0]),
        ]
        *steps, origin = (np.pad(v[:3], (0, 3))[:3] * signs for v in vectors)
        geometry.place(header, steps, origin, lps=False)
    elif "spacings" in fields:
        header.spacing = {
            letters[at]: abs(float(h)) for at in spatial if abs(h := fields["spacings"][at]) > 0
        }
    units = fields.get("space units") or [
        fields["units"][at] for at in spatial if "units" in fields
    ]
    if units and units[0]:
        header.unit = geometry.unit_named(units[0])
    else:
        # ITK means millimetres. It names a space of three axes after the body, and others not.
        is_anatomical = re.match(_ANATOMICAL, fields.get("space", "").lower())
        is_of_itk = is_anatomical or fields.get("space dimension", 3) != 3
        header.unit = "mm" if is_of_itk and "space directions" in fields else None
    if detached := fields.get("data file", fields.get("datafile")):
        if not (path.parent / detached).is_file():
            raise ImageError(
                f"its pixels are in {detached}, which is missing, or is a list of files"
            )
        header.companions = (path.parent / detached,)
    if any(key.startswith("DWMRI_") for key in fields):
        header.extras[GRADIENTS] = ("NRRD",)
    if "measurement frame" in fields:
        header.extras["the frame of its vectors"] = ("NRRD",)
    if "T" in letters and "spacings" in fields:
        at = letters.index("T")
        clock = fields["units"][at] if "units" in fields else None
        geometry.set_interval(header, np.nan_to_num(fields["spacings"][at]), clock, (name,))
    elif "T" in letters and len(step := fields.get("space directions", [[]])[-1]) == 4:
        # ITK names no unit for time, and writes a step of 1 when it knows none.
        assumed = "" if abs(step[3]) == 1 else "s"
        unit = units[3] if len(units) > 3 else assumed
        geometry.set_interval(header, abs(step[3]), unit, (name,))
    if np.isfinite(np.array(fields.get("thicknesses", ()), float)).any():
        header.extras["the thickness of its slices"] = (name,)
    account(header, "field", fields, _UNDERSTOOD, kept_by=(header.format,))
    header.details = {"fields": fields, "form": (header.axes, header.shape)}
    return header


def read(path: Path, header: Header) -> Array:
    return np.asarray(library("nrrd", "NRRD", "medical").read(str(path), index_order="C")[0])


def write(file: BinaryIO, data: Array, header: Header, options: Options) -> None:
    details = header.details_of("NRRD")
    if details.get("form") == (header.axes, header.shape):
        fields = {key: value for key, value in details["fields"].items() if key not in _LAYOUT}
    else:
        data, axes = geometry.as_volume(data, header, "NRRD", "TZYXCS")
        if "Z" not in axes and "Y" in axes and geometry.leaves_its_plane(header):
            data, axes = np.expand_dims(data, axes.index("Y")), axes.replace("Y", "ZY")
        spatial = [a for a in "XYZ" if a in axes]
        affine = geometry.affine_in(header, None, lps=True)
        count = 3 if "Z" in axes else len(spatial)
        colours = {} if header.bands else {3: "RGB-color", 4: "RGBA-color"}
        colour = colours.get(header.samples, "vector")
        fields = {
            **({"space": "left-posterior-superior"} if count == 3 else {"space dimension": count}),
            "kinds": [
                {"S": colour, "C": "vector", "T": "list"}.get(a, "domain") for a in axes[::-1]
            ],
            "space directions": np.array(
                [
                    affine[:count, "XYZ".index(a)] if a in spatial else [np.nan] * count
                    for a in axes[::-1]
                ]
            ),
            "space origin": affine[:count, 3],
        }
        if "T" in axes:  # ITK would refuse the kind "time".
            fields["labels"] = ["time" if a == "T" else "" for a in axes[::-1]]
        if "T" in axes and header.interval:
            fields["spacings"] = [header.interval if a == "T" else np.nan for a in axes[::-1]]
            fields["units"] = ["s" if a == "T" else "" for a in axes[::-1]]
        if header.unit:
            fields["space units"] = [
                {"µm": "um", "Å": "angstrom"}.get(header.unit, header.unit)
            ] * count
    fields["encoding"] = (
        "gzip"
        if options.small or details.get("fields", {}).get("encoding") in ("gz", "gzip")
        else "raw"
    )
    library("nrrd", "NRRD", "medical").write(
        file, data, fields, index_order="C", compression_level=3
    )
