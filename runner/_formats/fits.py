"""FITS, through astropy. Stored values keep their scaling and their blank."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..._base.arrays import Array
from .._errors import ImageError, library
from . import geometry
from .format import NO_HALVES, SIZED, Format, Options
from .header import SPATIAL, Header, pick
from .inventory import account
from .values import marked

FORMATS = [
    Format(
        "FITS",
        __name__,
        (".fits", ".fit", ".fts"),
        read_endings=(".fits.fz", ".fz", ".fits.gz", ".fit.gz", ".fits.bz2"),
        substitute=".fits",
        signature=b"SIMPLE  =",
        may_be_packed=True,
        has_series=True,
        wider=NO_HALVES,
        stacks=True,
        states=(*SIZED, "nodata", "interval"),
    )
]
#: They describe the stored samples, and are written anew.
_STALE = ("BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM")
#: The types of axes that are no direction in space: those of the standard, and older ones.
_NOT_SPACE = {
    "T": r"(TIME\w*|UTC|UT1?|TAI|IAT|TT|TDT|ET|GMT|GPS|TCG|TCB|TDB|LOCAL|M?JD|PHASE)\b",
    "C": "FREQ|ENER|WAV|AWAV|VRAD|VOPT|ZOPT|VEL|FELO|BETA|LAMBDA|STOKES|COMPLEX|RGB",
}
#: The cards of the file's structure, those that are read or named otherwise, and notes.
_UNDERSTOOD = (
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT|EXT(NAME|VER)|INHERIT|BSCALE|BZERO|BLANK"
    r"|DATAM(IN|AX)|(CHECK|DATA)SUM|C(TYPE|DELT|UNIT|RVAL|RPIX)\d|ROWORDER|COMMENT|HISTORY|DATE|"
)
#: The names of extensions that world coordinates refer to: tables of distortions and of an axis.
_OF_COORDINATES = "WCSDVARR", "D2IMARR", "WCS-TAB"
#: The cards of the primary header that say nothing of an extension.
_STRUCTURE = r"SIMPLE|BITPIX|NAXIS\d*|EXTEND|GROUPS|NEXTEND|BSCALE|BZERO|BLANK"


@contextmanager
def _astropy() -> Iterator[Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Telescopes write many cards that are slightly off.
        yield library("astropy.io.fits", "FITS", "astronomy")


def _letters(cards: Any, shape: tuple[int, ...]) -> tuple[list[str], bool]:
    """For each axis, the fastest first; and whether that is a guess. Two axes are a picture."""
    types = [str(cards.get(f"CTYPE{n + 1}", "")).strip().upper() for n in range(len(shape))]
    roles = [next((a for a in _NOT_SPACE if re.match(_NOT_SPACE[a], t)), "") for t in types]
    if roles.count("") < 2:  # Such as the spectrum along a slit.
        roles[:2] = [""] * len(roles[:2])
    # Cameras and their programs store red, green and blue as three planes.
    if len(shape) == 3 == shape[0] and types[2] in ("", "RGB"):
        return list("XYS"), not types[2]
    spatial, spare, letters = iter("XYZUVW"), iter("BDEFG"), list[str]()
    for role in roles:
        letters.append(next(spare) if role in letters else role or next(spatial))
    depth = letters.index("Z") if "Z" in letters else None
    return letters, depth is not None and shape[-1 - depth] > 1 and types[depth] != "Z"


def _cards(units: Any, number: int) -> Any:
    """An extension inherits from a primary header that has no pixels of its own."""
    cards = units[number].header.copy()
    for card in units[0].header.cards if number and not units[0].shape else ():
        is_new = card.keyword not in cards or card.keyword in ("COMMENT", "HISTORY")
        if is_new and not re.fullmatch(_STRUCTURE, card.keyword):
            cards.append(card, end=True)
    return cards


def probe(path: Path, name: str, series: int | None = None) -> Header:
    with _astropy() as fits, fits.open(path, do_not_scale_image_data=True) as units:
        tables = [unit.copy() for unit in units if unit.name in _OF_COORDINATES]
        rest = {n: unit for n, unit in enumerate(units) if unit.name not in _OF_COORDINATES}
        images = [n for n, unit in rest.items() if unit.is_image and unit.shape]
        if not images:
            raise ImageError("it holds no image, but only tables or headers")
        labels = [f"{units[n].name} {units[n].shape}" for n in images]
        number = pick(images, labels, series or 0)
        cards, shape = _cards(units, number), units[number].shape
        others = len(images) > 1 or any(not unit.is_image for unit in rest.values())
    if cards.get("BSCALE") == 0:
        raise ImageError("its BSCALE is 0, so all its pixels have one value; correct that card")
    bits, (letters, guessed) = cards["BITPIX"], _letters(cards, shape)
    kind = "f" if bits < 0 else "u" if bits == 8 else "i"
    header = Header(name, shape, np.dtype(f"{kind}{abs(bits) // 8}"), "".join(letters[::-1]))
    header.slope, header.intercept = float(cards.get("BSCALE", 1)), float(cards.get("BZERO", 0))
    # FITS stores unsigned integers and signed bytes as the other kind, with this intercept.
    shift = {"u": -128, "i": 1 << abs(bits) - 1}.get(kind)
    shifted = (header.slope, header.intercept) == (1, shift)
    if shifted:
        true_kind = "u" if kind == "i" else "i"
        header.dtype, header.intercept = np.dtype(f"{true_kind}{bits // 8}"), 0.0
    else:
        shift = 0
    if kind != "f" and isinstance(cards.get("BLANK"), int):
        header.nodata = cards["BLANK"] + shift
    header.guessed, header.colours = guessed, header.samples
    header.details = {"unit": number, "cards": cards, "shifted": shifted, "shape": shape}
    header.details["tables"] = tables
    header.bottom_up = {"BOTTOM-UP": True, "TOP-DOWN": False}.get(cards.get("ROWORDER"))
    pattern = str(cards.get("BAYERPAT", cards.get("COLORTYP")))
    header.is_bayer = header.samples == 1 and sorted(pattern.strip().upper()) == [*"BGGR"]
    steps = {
        a: (
            abs(float(cards[f"CDELT{n}"])),
            geometry.unit_named(str(cards.get(f"CUNIT{n}")).strip()),
        )
        for n, a in enumerate(letters, 1)
        if isinstance(cards.get(f"CDELT{n}"), int | float) and cards[f"CDELT{n}"]
    }
    step, clock = steps.get("T", (None, None))
    geometry.set_interval(header, step, clock, (name,))
    sides = {a: steps.get(a, (1.0, "")) for a in letters if a in SPATIAL}
    if all(unit in geometry.LENGTHS for _, unit in sides.values()):
        geometry.calibrate(header, sides)
    if "CRVAL1" in cards or (not header.spacing and any(h != 1 for h, _ in sides.values())):
        header.extras["its world coordinates"] = ("FITS",)
    if others:
        header.extras["the other images and tables in its file (see input.series)"] = ()
    account(header, "card", cards, _UNDERSTOOD, kept_by=(header.format,))
    return header


def read(path: Path, header: Header) -> Array:
    with _astropy() as fits, fits.open(path, do_not_scale_image_data=True, memmap=False) as units:
        data = np.asarray(units[header.details["unit"]].data)
    data = data.astype(data.dtype.newbyteorder("="))
    if header.details["shifted"]:
        # Flipping the top bit adds the intercept.
        data = (data.view(f"u{data.itemsize}") ^ (1 << 8 * data.itemsize - 1)).view(header.dtype)
    return data


def write(file: BinaryIO, data: Array, header: Header, options: Options) -> None:
    details = header.details_of("FITS")
    same = details.get("shape") == header.shape  # Whatever its axes are called now.
    data, axes = (data, "") if same else geometry.as_volume(data, header, "FITS", "TCSZYX")
    with _astropy() as fits:
        cards = details["cards"].copy() if same else fits.Header()
        for key in _STALE:
            cards.remove(key, ignore_missing=True)
        if not same and details:  # Its colours have changed, so it has other axes.
            cards.extend(
                card
                for card in details["cards"].cards
                if not re.fullmatch(r"\w*[3-9]|BSCALE|BZERO|BLANK", card.keyword)
            )
        elif not same and header.light:
            cards["ROWORDER"] = "TOP-DOWN"
        for number, letter in enumerate(axes[::-1], 1):
            if name := {"T": "TIME", "C": "WAVE", "S": "RGB", "Z": "Z"}.get(letter):
                cards[f"CTYPE{number}"] = name
            if letter == "T" and header.interval:
                cards[f"CDELT{number}"], cards[f"CUNIT{number}"] = header.interval, "s"
            elif letter in header.spacing and header.unit in geometry.LENGTHS:
                side = header.spacing[letter] * geometry.LENGTHS[header.unit]
                cards[f"CDELT{number}"], cards[f"CUNIT{number}"] = side, "um"
        unit = fits.PrimaryHDU(data, cards, do_not_scale_image_data=True)
        shift = unit.header.get("BZERO", 0)
        if header.scaled:
            unit.header["BSCALE"], unit.header["BZERO"] = header.slope, header.intercept
        if header.nodata is not None and data.dtype.kind != "f":
            unit.header["BLANK"] = int(header.nodata - shift)
        elif header.nodata is not None:
            unit.data = np.where(marked(data, header.nodata), np.nan, data)
        units = fits.HDUList([unit, *(table.copy() for table in details.get("tables", ()))])
        units.writeto(_Stream(file), output_verify="silentfix+ignore")


class _Stream:
    """astropy refuses a file that is open for both reading and writing."""

    def __init__(self, file: BinaryIO) -> None:
        self.write, self.flush, self.tell = file.write, file.flush, file.tell
