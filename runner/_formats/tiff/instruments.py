"""The pixel sizes that electron microscopes and slide scanners keep in tags of their own."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Any

from ..geometry import LENGTHS, calibrate, unit_named
from ..header import Header
from ..inventory import account

#: Texts that are copied to a TIFF output. For each tag, where it has the width and the height of a
#: pixel in metres: FEI and Thermo Fisher, Phenom, and Tescan. Zeiss is read by tifffile.
TEXTS = {
    34680: (),
    34682: (r"PixelWidth=(\S+)", r"PixelHeight=(\S+)"),
    34683: (r'<pixelWidth unit="m">([^<]+)', r'<pixelHeight unit="m">([^<]+)'),
    50431: (r"PixelSizeX=(\S+)", r"PixelSizeY=(\S+)"),
    34118: (),
    34119: (),
}
#: Those of Olympus and Gatan. They count as understood if a pixel size is found.
OTHER_TAGS = 33471, 33560, *range(65000, 65028)
#: Gatan's offset and factor of the values, and its origin, with what each is when it says nothing.
_UNREAD = {
    "the calibration of its values": {65024: 0, 65025: 1},
    "its origin": {65006: 0, 65007: 0},
}
#: Gatan's DigitalMicrograph has a tag for the unit and one for the side, along X, Y and Z.
_GATAN = {"X": (65003, 65009), "Y": (65004, 65010), "Z": (65005, 65011)}
#: The width for which Zeiss states its oldest kind of pixel size.
_ZEISS_WIDTH = 1024
Sides = dict[str, tuple[float, str]]


def _in_texts(texts: dict[int, bytes]) -> Sides:
    for code, text in texts.items():
        found = [re.search(pattern, text.decode("latin-1")) for pattern in TEXTS[code]]
        if found and all(found):
            return {
                a: (1e9 * float(side[1]), "nm") for a, side in zip("XY", found, strict=True) if side
            }
    return {}


def _of_zeiss(notes: dict[str, Any], width: int) -> Sides:
    if stated := notes.get("ap_image_pixel_size"):
        return dict.fromkeys("XY", (float(stated[1]), unit_named(stated[2])))
    return dict.fromkeys("XY", (1e9 * notes[""][3] * _ZEISS_WIDTH / width, "nm"))


def _sides(file: Any, page: Any, texts: dict[int, bytes]) -> Sides:
    tags = page.tags
    if page.is_sem:
        return _of_zeiss(file.sem_metadata, page.imagewidth)
    if page.is_svs and (side := re.search(r"\|MPP = ([\d.]+)", page.description)):
        return dict.fromkeys("XY", (float(side[1]), "µm"))
    if page.is_sis:
        return {a: (1e9 * file.sis_metadata[f"pixelsize{a.lower()}"], "nm") for a in "XY"}
    if (
        page.is_metaseries
        and (plane := file.metaseries_metadata["PlaneInfo"])["spatial-calibration-state"]
    ):
        unit = unit_named(plane["spatial-calibration-units"])
        return {a: (plane[f"spatial-calibration-{a.lower()}"], unit) for a in "XY"}
    gatan = {
        letter: (float(tags.valueof(side)), unit_named(str(tags.valueof(unit))))
        for letter, (unit, side) in _GATAN.items()
        if unit in tags and side in tags
    }
    return gatan or _in_texts(texts)


def read_into(header: Header, file: Any, page: Any) -> bool:
    """Whether it has found a pixel size."""
    texts, copies = {}, header.details.setdefault("copied", [])
    for tag in (tag for tag in page.tags if tag.code in TEXTS and tag.dtype in (1, 2, 7)):
        file.filehandle.seek(tag.valueoffset)
        texts[tag.code] = text = file.filehandle.read(tag.count)
        copies.append((tag.code, int(tag.dtype), len(text), text, True))
    if page.is_svs and (power := re.search(r"\|AppMag = (\d+\.?\d*)", page.description)):
        header.acquisition = header.acquisition._replace(magnification=float(power[1]))
    if page.is_metaseries:
        header.original_metadata = page.description
    for words, plain in _UNREAD.items() if _GATAN["X"][1] in page.tags else ():
        if any(page.tags.valueof(code, value) != value for code, value in plain.items()):
            header.extras[words] = ()
    with suppress(KeyError, IndexError, TypeError, ValueError):
        stated = _sides(file, page, texts).items()
        sides = {
            a: (float(f"{h:.9g}"), unit) for a, (h, unit) in stated if h > 0 and unit in LENGTHS
        }
        if {"X", "Y"} <= sides.keys():
            calibrate(header, {} if header.spacing else sides)
            return True
    account(header, "tag", (page.tags[code].name for code in texts), "", kept_by=(header.format,))
    return False
