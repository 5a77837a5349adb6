"""What an output does not keep: all that its header holds, less what its format can state."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._base.optics import StatedOptics
from . import geometry, iptc, metadata, sequence
from .format import DISPLAY_RANGES, OF_CHANNELS, Format
from .header import AS_STORED, IN_ITS_LIGHT, IN_SLICES, NOTES, OTHER_FORMATS, WITHOUT_LOSS, Header

#: Programs write these resolutions when they do not know the true one.
_PLACEHOLDERS = {1, 72, 96}


def _held(header: Header, floats: bool) -> dict[str, str]:
    """The facts of `Format.states` that this image has, each in words."""
    sides = {a for a in header.spacing if header.length(a) > 1}
    axes = geometry.affine_in(header, None, lps=True)[:3]
    # Programs that know no position write NIfTI's RAS axes with the origin at 0. That is no loss.
    if header.format == "NIfTI" and not axes[:, 3].any():
        axes = geometry.affine_in(header, None, lps=False)[:3]
    placed = header.affine is not None
    # The one channel of a colour picture has its colours already, and a name that adds nothing.
    has_channels = header.colours == 1 or header.length("C") > 1
    is_tinted = any(colour.upper() != "FFFFFF" for colour in header.channel_colours)
    ranges = len(set(header.display_ranges))
    facts = {
        "mask": header.valid is not None and "its mask of holes",
        "hole values": header.hole_values and "the range of values that are holes",
        "optics": header.optics != StatedOptics() and "its aperture and wavelengths",
        "nodata": header.nodata is not None
        and not header.side_cars
        and not (np.isnan(header.nodata) and floats)
        and "which value marks holes (nodata or padding)",
        "alpha": (header.alpha_channel or header.has_alpha) and "which band is alpha",
        "pixel size": bool(sides) and header.unit in geometry.LENGTHS and "its pixel size",
        "slice distance": "Z" in sides and "the distance between its slices",
        "directions": placed
        and not np.allclose(axes[:, :3], np.diag(np.abs(axes.diagonal())))
        and "its orientation in space",
        "origin": placed and bool(axes[:, 3].any()) and "its origin",
        "interval": bool(header.interval) and header.length("T") > 1 and "the time between frames",
        "channel names": has_channels and any(header.channels) and "the names of its channels",
        "channel colours": has_channels and is_tinted and "the colours of its channels",
        "display range": ranges == 1 and "its display range",
        "display ranges": ranges > 1 and "its display ranges",
        "plane labels": header.plane_labels and "the labels of its slices",
        "stage position": header.acquisition.is_placed and "the position of its stage",
        "exposure times": any(header.acquisition.exposures) and "its exposure times",
        "excitations": any(header.acquisition.excitations) and "its excitation wavelengths",
        "notes": header.original_metadata and NOTES,
    }
    return {fact: words for fact, words in facts.items() if words}


def _states_alpha(header: Header, kind: Format) -> bool:
    """Whether alpha needs no notice here. A picture that is laid over white gets one in `fit`."""
    if header.alpha_channel:
        return kind.name == "TIFF" and not kind.sliced
    rgba = header.samples == 4 and (
        kind.name == "NRRD" or (kind.name == "NIfTI" and header.dtype == np.uint8)
    )
    return rgba or not kind.stacks or kind.name in ("TIFF", header.format)


def _states(header: Header, kind: Format) -> set[str]:
    """The facts and flavours that this output can state, given its header."""
    if kind.sliced:
        further = set(kind.further_states(sequence.slice_header(header), kind))
        # Of these, a slice is left with the optics that all channels share.
        further &= {"optics"} if len(set(header.optics.wavelengths)) < 2 else set()
        states = {*kind.states, *further} - {"slice distance", "interval", "origin"}
        states -= set(OF_CHANNELS)
    else:
        states = {*kind.states, *kind.further_states(header, kind)}
    if _states_alpha(header, kind):
        states.add("alpha")
    if kind.name == "Zarr" and "Z" not in header.axes and geometry.leaves_its_plane(header):
        states.discard("origin")
    return states - set(DISPLAY_RANGES if header.stretch else ())


def _lost_extras(header: Header, kind: Format, states: set[str], is_converted: bool) -> list[str]:
    keepers = {kind.name, *states} | (set() if kind.name == header.format else {OTHER_FORMATS})
    changes = {AS_STORED: is_converted, IN_ITS_LIGHT: header.new_light}
    return [
        what
        for what, marks in header.extras.items()
        if keepers.isdisjoint(marks)
        or any(changes.get(mark) for mark in marks)
        or (kind.sliced and {IN_SLICES, OTHER_FORMATS}.isdisjoint(marks))
    ]


def _with_metadata(header: Header, kind: Format) -> tuple[Header, list[str]]:
    """The header with the blocks of metadata that the format holds, and the others in words."""

    def holds(fact: str, block: bytes | None) -> bytes | None:
        return block if fact in kind.states and len(block or b"") <= kind.longest_metadata else None

    record = holds("IPTC", header.iptc)
    xmp = holds(
        "XMP", iptc.with_xmp(header.iptc, header.xmp) if header.iptc and not record else header.xmp
    )
    is_too_long = "EXIF" in kind.states and len(header.exif or b"") > kind.longest_metadata
    exif = holds("EXIF", metadata.short_exif(header) if is_too_long else header.exif)
    kept = replace(header, exif=exif, xmp=xmp, iptc=record)
    lost = {
        "the thumbnail and the maker's note in its EXIF metadata": is_too_long and exif,
        "its EXIF metadata, which is too long": is_too_long and not exif,
        "its XMP metadata": header.xmp and not xmp,
        "its IPTC metadata": header.iptc and not (record or xmp),
        "its copyright": not kept.exif and metadata.has_copyright(header),
    }
    return kept, [words for words, is_lost in lost.items() if is_lost]


def losses(
    header: Header, kind: Format, new_type: np.dtype[np.generic] | None, quality: int
) -> tuple[Header, list[str]]:
    """The header as the format can state it, and in words what is lost.

    `new_type` is given if the values are converted. A pixel size may become a resolution, or the
    other way round, if the format can state only that.
    """
    written = header if new_type is None else replace(header, dtype=new_type, packed=False)
    states = _states(written, kind) - ({WITHOUT_LOSS} if quality < 100 else set())
    if kind.name == header.format and new_type is None:
        states.add("hole values")
    lost = {
        fact: words
        for fact, words in _held(header, written.dtype.kind == "f").items()
        if fact not in states
    }
    measured = header.dpi and not {round(dots) for dots in header.dpi} <= _PLACEHOLDERS
    if (
        header.dpi
        and measured
        and not header.spacing
        and "pixel size" in states
        and not kind.most_dpi
    ):
        # An inch is 25.4 mm.
        sizes = {a: 25.4 / dots for a, dots in zip("XY", header.dpi, strict=True)}
        header = replace(header, spacing=sizes, unit="mm")
    elif header.dpi and max(header.dpi) > kind.most_dpi:
        # The resolution that a camera writes measures nothing.
        if measured and not (header.spacing or metadata.is_from_camera(header)):
            lost["resolution"] = "its resolution"
        header = replace(header, dpi=None)
    if "pixel size" in lost:
        sides = [header.spacing.get(a, min(header.spacing.values())) for a in "XY"]
        across, down = (25400 / geometry.LENGTHS[str(header.unit)] / side for side in sides)
        if min(across, down) >= 1 and max(across, down) <= kind.most_dpi:
            header = replace(header, dpi=(across, down))
            del lost["pixel size"]
    words = _lost_extras(header, kind, states, new_type is not None)
    if kind.name == "NIfTI" and header.colours == 3 and written.dtype != np.uint8:
        words.append("that its channels are colours, which it states only for 8 bits")
    if header.bands and not kind.stacks:
        words.append("its bands after the colours")
    header, blocks = _with_metadata(header, kind)
    return header, [*dict.fromkeys([*words, *lost.values(), *blocks])]
