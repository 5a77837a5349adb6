"""What the later pages of a stack say. tifffile takes the tags of the first page for all."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...._base.arrays import Array
from ..header import Header
from ..inventory import account, note_differences, optional
from ..pictures.decoded import note_excess
from . import instruments, micro_manager, tags

#: The tags that change how a page looks or measures. A page that lacks one follows the first.
_ALIKE = {
    262: "colour model",
    274: "orientation",
    338: "kind of alpha",
    339: "type of values",
    34675: "colour profile",
    42113: "value for holes",
    **dict.fromkeys((282, 283, 296), "resolution"),
    **dict.fromkeys((286, 287), "position"),
    **dict.fromkeys((318, 319), "primaries"),
    **dict.fromkeys((33550, 33922, 34264, 34735), "georeference"),
    **dict.fromkeys((42112, *instruments.TEXTS, *instruments.OTHER_TAGS), "settings"),
}
_RESOLUTION = 282, 283, 296


@dataclass
class Survey:
    """Each list has an entry for each page, in the order of the array, or is empty."""

    #: Equal palettes are one object.
    palettes: list[Array] = field(default_factory=list)
    records: list[dict[str, Any]] = field(default_factory=list)


def _parsed(stack: Sequence[Any]) -> Iterator[Any]:
    """Each page with all its tags. Planes that are missing or have no directory are left out."""
    numbers: dict[int, dict[int, int]] = {}
    for page in (page for series in stack for page in series.pages if page is not None):
        handle = page.parent.filehandle
        was_closed = handle.closed  # As the other files of a set are.
        handle.open()
        try:
            if not page.is_virtual:
                yield page.aspage()
            elif (file := page.parent).is_micromanager:  # Its index points only to the pixels.
                if id(file) not in numbers:
                    places = (each.dataoffsets[0] for each in file.pages)
                    numbers[id(file)] = {place: at for at, place in enumerate(places)}
                yield file.pages[numbers[id(file)][page.dataoffsets[0]]].aspage()
        finally:
            if was_closed:
                handle.close()


def _stated(page: Any) -> Iterator[tuple[int, str, bytes]]:
    # Programs write a resolution of 1 when they know none.
    unknown = _RESOLUTION if tuple(page.resolution) == (1, 1) else ()
    for tag in page.tags:
        if tag.code in _ALIKE and tag.code not in unknown:
            yield tag.code, _ALIKE[tag.code], repr(tag.value).encode()


def _has_own_settings(page: Any, first: Any) -> bool:
    is_layout = page.is_shaped or page.is_ome or page.is_imagej
    return page.description != first.description and not is_layout and tags.has_settings(page)


def survey(header: Header, stack: Sequence[Any]) -> Survey:
    """Gather what can be carried for each page, and name the rest in which they differ."""
    found, first = Survey(), stack[0].keyframe
    palettes: dict[bytes, Array] = {}
    values: dict[tuple[int, str], set[int]] = {}
    unknown: dict[str, None] = {}
    with optional(header, "the tags of its later pages"):
        for page in _parsed(stack):
            for code, words, value in _stated(page):
                is_news = code == 274 and code not in first.tags and page.tags[code].value != 1
                values.setdefault((code, words), {0} if is_news else set()).add(hash(value))
            for tag in page.tags:
                if tag.code not in first.tags and tag.code not in tags.UNDERSTOOD:
                    unknown[tag.name] = None
            if _has_own_settings(page, first):
                header.extras["the settings in the descriptions of its pages"] = ()
            if (palette := page.colormap) is not None:
                found.palettes.append(palettes.setdefault(palette.tobytes(), palette))
            if isinstance(record := page.tags.valueof(micro_manager.TAG), dict):
                found.records.append(micro_manager.shortened(record, found.records))
    account(header, "tag", unknown, "")
    differing = [words for (_, words), seen in values.items() if len(seen) > 1]
    count = math.prod(header.shape) // first.size
    if len(found.palettes) != count:
        differing += ["palette"] * (len(palettes) > 1)
        found.palettes = []
    note_differences(header, "pages", differing)
    return found


def note_premultiplied(header: Header, stack: Sequence[Any]) -> None:
    """Name what any page loses on the way to straight alpha."""
    first = stack[0].keyframe
    colours = first.samplesperpixel - len(first.extrasamples)
    white = 2 ** int(np.max(first.bitspersample)) - 1
    for page in (page for series in stack for page in series.pages if page is not None):
        samples = np.moveaxis(page.asarray(), first.axes.index("S"), -1)
        note_excess(header, samples[..., : colours + 1], white)


def recount_imagej(file: Any) -> str:
    """Drop the axes of an ImageJ description that does not fit sound pages, and say so.

    Editors copy a description to a file with other pages. A file that is cut off differs from
    those: its chain of pages is broken, or its one directory stands before all the planes.
    """
    if not (file.pages and file.is_imagej) or file.is_ome or not (stated := file.imagej_metadata):
        return ""
    lengths = [stated.get(key, 1) for key in ("channels", "slices", "frames")]
    if not all(isinstance(length, int) for length in lengths):
        return ""
    first, planes, count = file.pages.first, math.prod(lengths), len(file.pages)
    fits = planes in (1, count) or (
        lengths[0] == first.samplesperpixel and math.prod(lengths[1:]) == count
    )
    if count == 1:
        end = first.dataoffsets[0] + planes * first.nbytes
        may_go_on = first.is_final and (
            first.offset < first.dataoffsets[0] or end <= file.filehandle.size
        )
        fits |= may_go_on and planes > 0 and stated.get("images") != 1
    if fits or file.pages[-1].aspage().shape != first.shape:
        return ""
    for key in ("images", "channels", "slices", "frames", "hyperstack", "Labels", "Ranges", "LUTs"):
        stated.pop(key, None)
    return f"its ImageJ description counts {planes} planes, but it has {count}; those are read"
