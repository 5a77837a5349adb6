"""Reading TIFF, with the axes and spacing of ImageJ and OME."""

from __future__ import annotations

import logging
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from ...._base.arrays import Array
from ..._errors import ImageError, library
from .. import metadata
from ..header import Header, pick
from ..inventory import optional
from ..pictures import raw
from . import geotiff, micro_manager, ome, tags
from .colours import JPEG_CODES, expect_colours, in_true_colours, through_libtiff
from .pages import note_premultiplied, recount_imagej, survey
from .writer import write

__all__ = ["frames", "lazy", "probe", "read", "write"]

#: The bits of the subfile type that mark a reduced copy (1) or a mask (4).
_REDUCED_OR_MASK = 5
#: The side of the regions in which a file is offered to a lazy reader.
_LAZY_SIDE = 1024
#: The kinds of series whose pages follow the order of the array.
_IN_ORDER = ("generic", "uniform", "shaped", "imagej", "ome")
_OF_SENSORS = PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW
_PREVIEWS = "thumbnail", "label", "macro", "overview"
_DAMAGE = re.compile(
    r"invalid (page|circular)|first page|corrupt|missing|failed to read|truncat", re.I
)
_NO_PIXELS = re.compile(r"(<tifffile.TiffPage ([1-9]\d*) @\d+> missing data)")


class _Damage(logging.Handler):
    """tifffile only logs a cut-off stack, and then gives fewer pages or black ones."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.thread = threading.get_ident()
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        is_of_metadata = "TiffTag" in message or "read_micromanager_metadata" in message
        if record.thread == self.thread and _DAMAGE.search(message) and not is_of_metadata:
            self.messages.append(message)

    def excuse_bare_directories(self, file: Any) -> None:
        """A later directory with tags but no size holds only metadata, and so lacks no pixels."""
        for start, number in dict(_NO_PIXELS.findall("\n".join(self.messages))).items():
            if int(number) < len(file.pages):
                found = file.pages[int(number)].aspage().tags
                if len(found) and "ImageWidth" not in found and "ImageLength" not in found:
                    self.messages = [m for m in self.messages if not m.startswith(start)]


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    logger, damage = logging.getLogger("tifffile"), _Damage()
    logger.addHandler(damage)
    try:
        is_companion = path.name.lower().endswith(".companion.ome")
        first = ome.first_file_of(path) if is_companion else path
        with tifffile.TiffFile(first) as file:
            xml = file.ome_metadata or ""
            companion = ome.companion_of(first, xml)
            missing = [] if is_companion else ome.missing_set(first, xml)
            if not (companion or missing):
                file.miscount = recount_imagej(file)  # type: ignore[attr-defined]
                yield file
                damage.excuse_bare_directories(file)
        if missing:
            with tifffile.TiffFile(first, is_ome=False, is_mmstack=False) as file:
                file.missing = missing  # type: ignore[attr-defined]
                yield file
        elif companion:
            with tifffile.TiffFile(first, omexml=ome.text_of(companion)) as file:
                file.companion = companion  # type: ignore[attr-defined]
                yield file
    finally:
        logger.removeHandler(damage)
    if damage.messages:
        cause = re.sub(r"<[^>]*> ", "", damage.messages[0])
        raise ImageError(f"the TIFF file is truncated or damaged ({cause})")


def _is_thumbnail(small: Any, large: Any) -> bool:
    """Whether `small` only previews `large`. Cameras and scanners leave such pages unmarked.

    It does if its name says so, or if it is one page of at most a third of the height, with the
    same proportions to within a twentieth.
    """
    (high, wide), (rows, columns) = (
        (s.keyframe.imagelength, s.keyframe.imagewidth) for s in (small, large)
    )
    return small.name.lower() in _PREVIEWS or (
        3 * high <= rows
        and abs(wide - columns * high / rows) <= 1 + wide / 20
        and len(small.pages) == 1
    )


def _series(file: Any, series: int | None) -> list[Any]:
    """The image that is asked for, as the pages of one stack or as a single entry."""
    filled = [s for s in file.series if s.keyframe.imagewidth]
    images = [s for s in filled if not s.keyframe.subfiletype & _REDUCED_OR_MASK] or filled
    if not images:
        raise ImageError("the TIFF file is truncated or damaged (it has no pages)")
    if series is None and not file.is_ome:
        images = [s for s in images if s.name.lower() not in _PREVIEWS] or images
    first = images[0]
    if first.kind == "generic" and any(not s.keyframe.is_reduced for s in first.levels[1:]):
        images = first.levels + images[1:]  # tifffile takes a page of half the size for a pyramid.
    if (
        not file.is_ome
        and len({(s.shape, s.dtype, s.keyframe.photometric) for s in images}) == 1
        and series is None
    ):
        return list(images)
    largest = max(images, key=lambda s: s.keyframe.size)
    if series is None and all(s is largest or _is_thumbnail(s, largest) for s in images):
        return [largest]
    return [pick(images, [f"{s.shape} {s.dtype}" for s in images], series)]


def _axes(header: Header, axes: str, page: Any) -> None:
    """Set the axes. Bands that are not colours count as channels, and unnamed pages as slices."""
    extras = [
        sample in (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA) for sample in page.extrasamples
    ]
    if "S" in axes and page.photometric < 2 and not (extras and all(extras)):
        axes = axes.replace("S", "B" if "C" in axes else "C")
        header.details["bands"] = "B" if "B" in axes else "C"
    spare = [letter for letter in "ZTCUVW" if letter not in axes]
    letters = list(axes)
    for at in reversed(range(len(letters))):
        if letters[at] in "IQ" or letters[at] in letters[at + 1 :]:
            letters[at], header.guessed = spare.pop(0), True
    header.axes = "".join(letters)
    header.colours = 3 if "S" in axes and page.photometric >= 2 else 1


def _is_camera_raw(file: Any) -> bool:
    """Whether it is DNG, or has the data of a sensor behind a preview."""
    if not file.pages:
        return False
    first = file.pages.first
    behind = [*(first.pages or ())[:8], *(file.pages[1:4] if "Make" in first.tags else ())]
    return first.is_dng or (
        any(page.keyframe.photometric in _OF_SENSORS for page in behind)
        and first.photometric not in _OF_SENSORS
    )


def probe(path: Path, name: str, series: int | None = None) -> Header:
    with _opened(path) as file:
        if _is_camera_raw(file):
            return pick([raw.probe(path, raw.FORMATS[0].name)], ["the only one"], series)
        pages = _series(file, series)
        first, page, stacked = pages[0], pages[0].keyframe, len(pages) > 1
        shape = (len(pages), *first.shape) if stacked else first.shape
        header = Header(name, shape, first.dtype, "", details={"series": series})
        _axes(header, "I" + first.axes if stacked else first.axes, page)
        header.icc = page.iccprofile
        if (orientation := page.tags.valueof(metadata.ORIENTATION)) in range(2, 9):
            header.orientation = int(orientation)
        number = next((at for at, entry in enumerate(file.series) if entry is first), 0)
        tags.read_into(header, file, page, number)
        found = survey(header, pages)
        if found.records:
            with optional(header, "its data from Micro-Manager"):
                micro_manager.read_into(header, found.records)
        if miscount := getattr(file, "miscount", ""):
            header.notices.append(miscount)
        expect_colours(header, file, page, found.palettes or [page.colormap])
        _note_layout(header, first, page)
        if header.details["extras"][:1] == (EXTRASAMPLE.ASSOCALPHA,):
            note_premultiplied(header, pages)
        if file.is_ome and first.is_multifile | (None in list(first.pages)):
            _find_siblings(path, header)
        if missing := getattr(file, "missing", None):
            ome.read_parted(header, file.pages.first.description, missing)
        if getattr(file, "companion", path) != path:
            header.companions += (file.companion,)
        in_order = first.kind in _IN_ORDER and len(first.shape) > len(page.shape)
        if (
            (stacked or in_order)
            and page.compression != geotiff.LERC
            and header.details.get("recipe") != "libtiff"
            and len(header.details.get("palettes", ())) < 2
            and not (file.is_ome and None in list(first.pages))
        ):
            header.details["in_frames"] = True
        # A region can be read alone only if `read` would leave the stored samples as they are.
        if (
            not stacked
            and page.compression != geotiff.LERC
            and 0 not in page.databytecounts
            and not header.details.keys() & {"recipe", "stretch"}
            and EXTRASAMPLE.ASSOCALPHA not in header.details["extras"]
        ):
            longest = {"Y": _LAZY_SIDE, "X": _LAZY_SIDE, "S": header.samples}
            lengths = zip(header.axes, header.shape, strict=True)
            header.details["lazy"] = number, [min(n, longest.get(a, 1)) for a, n in lengths]
    return header


def _note_layout(header: Header, series: Any, page: Any) -> None:
    """Note the overviews, tiles and extra samples, so that a TIFF output gets the same."""
    details, extras = header.details, tuple(page.extrasamples)
    header.lossy = page.compression in JPEG_CODES
    details["overviews"] = [
        round(page.imagewidth / s.keyframe.imagewidth)
        for s in series.levels[1:]
        if s.keyframe.is_reduced
    ]
    if details["geo"] and page.is_tiled:
        details["tile"] = page.tilelength, page.tilewidth
    if "bands" in details and extras[-1:] == (EXTRASAMPLE.UNASSALPHA,) and len(header.axes) == 3:
        details["band_extras"], header.alpha_channel = extras, True
        header.valid = page.asarray().take(-1, page.axes.index("S")) != 0
    elif header.samples > header.colours:
        header.bands = tuple(header.colours + at for at, kind in enumerate(extras) if not kind)
        details["bands"] = "C"  # If input.axes makes them so.


def _find_siblings(path: Path, header: Header) -> None:
    names = [
        name
        for name in dict.fromkeys(header.details.get("files", ()))
        if name and name != path.name
    ]
    if missing := [name for name in names if not (path.parent / name).is_file()]:
        raise ImageError(
            f"it is one file of an OME-TIFF set, of which {', '.join(missing[:5])} is missing"
        )
    header.companions = tuple(path.parent / name for name in names)


def _with_ranges(store: Any) -> Any:
    """Newer zarr asks for a range of a chunk's bytes, but tifffile's store gives only all."""
    get_whole = store.get

    async def get(key: str, prototype: Any, byte_range: Any = None) -> Any:
        chunk = await get_whole(key, prototype)
        if chunk is None or byte_range is None:
            return chunk
        return chunk[byte_range.start : byte_range.end]

    store.get = get
    return store


@dataclass(frozen=True)
class _Lazy:
    """It opens the file for each region, so that it works in any thread and on any worker."""

    path: Path
    series: int
    chunks: list[int]

    def __getitem__(self, region: Any) -> Array:
        with _opened(self.path) as file:
            series = file.series[self.series]
            if series.dataoffset is not None:
                dtype = series.dtype.newbyteorder(file.byteorder)
                return np.array(
                    np.memmap(self.path, dtype, "r", series.dataoffset, series.shape)[region]
                )
            with series.aszarr(level=0) as store:
                return np.asarray(
                    library("zarr", "Zarr", "microscopy").open(_with_ranges(store), mode="r")[
                        region
                    ]
                )


def lazy(path: Path, header: Header) -> _Lazy | None:
    return _Lazy(path.absolute(), *header.details["lazy"]) if "lazy" in header.details else None


def _stored(file: Any, header: Header) -> list[Any]:
    pages = _series(file, header.details["series"])
    for series in pages if header.nodata is not None else ():
        series.keyframe.nodata = header.nodata  # What the tiles hold that a sparse file omits.
    return pages


def read(path: Path, header: Header) -> Array:
    if header.details.get("recipe") == "libtiff":
        return through_libtiff(path, header)
    with _opened(path) as file:
        pages = _stored(file, header)
        try:
            data = pages[0].asarray() if len(pages) == 1 else np.stack([s.asarray() for s in pages])
        except RuntimeError:  # tifffile decodes only some forms of the old kind of JPEG.
            if pages[0].keyframe.compression != JPEG_CODES[0] or header.samples != 3:
                raise
            return through_libtiff(path, header)
        data = geotiff.mend_lerc(data, file, pages[0].keyframe)
    return in_true_colours(data, header)


@contextmanager
def frames(path: Path, header: Header) -> Iterator[Callable[[int], Array]]:
    """Reads one place along the first axis, if `header.details` has "in_frames"."""
    with _opened(path) as file:
        pages = _stored(file, header)
        series = pages[0]

        def stored(at: int) -> Any:
            if len(pages) > 1:
                return pages[at].asarray()
            if series.dataoffset is not None:  # ImageJ lists only the first page of a large file.
                file.filehandle.seek(series.dataoffset + at * (series.nbytes // series.shape[0]))
                dtype = series.dtype.newbyteorder(file.byteorder)
                data = file.filehandle.read_array(dtype, series.size // series.shape[0])
            else:
                each = len(series.pages) // series.shape[0]
                data = file.asarray(range(at * each, (at + 1) * each), series=series)
            return data.reshape(series.shape[1:])

        yield lambda at: in_true_colours(stored(at)[None], header)[0]
