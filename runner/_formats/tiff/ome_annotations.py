"""What OME-XML has no field for goes into its annotations, and is read back from there."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any
from xml.sax.saxutils import escape

from ..header import NOTES, Header
from .flavours import OME

_NOTES, _RANGES, _LABELS = "original-metadata", "display-ranges", "plane-labels"
_END = "</StructuredAnnotations>"


def read_into(header: Header, root: Any) -> None:
    annotations = {
        each.get("ID", "").removeprefix("Annotation:"): each
        for each in root.iterfind("{*}StructuredAnnotations/*")
    }

    def entries(name: str) -> list[str]:
        found = annotations.pop(name, None)
        return [] if found is None else [each.text or "" for each in found.iterfind(".//{*}M")]

    header.take_display_ranges(text.split() for text in entries(_RANGES))
    header.plane_labels = tuple(entries(_LABELS))
    # tifffile makes axes of those in OME's own namespace.
    if any("/dimension/" not in each.get("Namespace", "") for each in annotations.values()):
        header.extras[NOTES] = (OME,) if header.details["xml"] else ()


def _escaped(text: str) -> str:
    return escape(re.sub(r"[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "", text))


def _numbered(texts: Iterable[str]) -> str:
    return "".join(f'<M K="{number}">{_escaped(text)}</M>' for number, text in enumerate(texts))


def added(xml: str, header: Header) -> str:
    """The XML that tifffile has written, with the annotations of this header."""
    xml = xml.replace("<StructuredAnnotations/>", "")
    ranges = (f"{low!r} {high!r}" for low, high in header.display_ranges)
    for name, kind, value in (
        (_NOTES, "CommentAnnotation", _escaped(header.original_metadata)),
        (_RANGES, "MapAnnotation", _numbered(ranges)),
        (_LABELS, "MapAnnotation", _numbered(header.plane_labels)),
    ):
        if value:
            key = f'ID="Annotation:{name}"'
            xml = (
                xml
                if _END in xml
                else xml.replace("</OME>", f"<StructuredAnnotations>{_END}</OME>")
            )
            xml = xml.replace("</Image>", f"<AnnotationRef {key}/></Image>", 1)
            annotation = (
                f'<{kind} {key} Namespace="imdiffuse/{name}"><Value>{value}</Value></{kind}>'
            )
            xml = xml.replace(_END, annotation + _END)
    return xml


def without_display_ranges(xml: str) -> str:
    key = f'ID="Annotation:{_RANGES}"'
    return re.sub(f"(?s)<AnnotationRef {key}/>|<MapAnnotation {key}.*?</MapAnnotation>", "", xml)
