"""IPTC's record of a photo: its creator, caption and copyright. Old programs read only this."""

from __future__ import annotations

from collections.abc import Iterator
from html import escape

from .header import Header

#: The numbers of the Photoshop resources that hold it, and that name a clipping path.
_RESOURCE, _CLIPPING_PATH = 0x0404, 0x0BB7
#: The datasets that XMP has a place for, by their number in record 2; and the kind of list there.
_IN_XMP = {
    5: ("title", "Alt"),
    25: ("subject", "Bag"),
    80: ("creator", "Seq"),
    116: ("rights", "Alt"),
    120: ("description", "Alt"),
}
_RDF = 'xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"'
_EMPTY_XMP = f'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF {_RDF}></rdf:RDF></x:xmpmeta>'.encode()


def resource(block: bytes, wanted: int) -> bytes:
    """One of Photoshop's resources, by its number; empty if there is none."""
    at = 0
    while block[at : at + 4] == b"8BIM" and at + 12 <= len(block):
        number = int.from_bytes(block[at + 4 : at + 6])
        at += 6 + (block[at + 6] + 2) // 2 * 2  # A name, padded to an even length.
        length = int.from_bytes(block[at : at + 4])
        if number == wanted:
            return block[at + 4 : at + 4 + length]
        at += 4 + length + length % 2
    return b""


def from_resources(block: bytes) -> bytes | None:
    """The record among Photoshop's resources. Some programs store it bare."""
    return block if block.startswith(b"\x1c") else resource(block, _RESOURCE) or None


def take_resources(header: Header, block: bytes) -> None:
    """Keep the record. Of the other resources, only a clipping path changes what is seen."""
    header.iptc = from_resources(block) or header.iptc
    if resource(block, _CLIPPING_PATH):
        header.extras["its clipping path"] = ()


def as_resource(record: bytes) -> bytes:
    start = b"8BIM" + _RESOURCE.to_bytes(2) + bytes(2) + len(record).to_bytes(4)
    return start + record + bytes(len(record) % 2)


def _texts(record: bytes) -> Iterator[tuple[int, str]]:
    """Those of record 2, by their number. They are UTF-8, or else Latin-1."""
    at = 0
    while len(start := record[at : at + 5]) == 5 and start[0] == 0x1C:
        value = record[at + 5 : (at := at + 5 + int.from_bytes(start[3:]))]
        if start[1] == 2:
            is_utf8 = value.decode(errors="ignore").encode() == value
            text = value.decode("utf-8" if is_utf8 else "latin-1")
            yield start[2], "".join(c for c in text if c >= " " or c == "\n")


def with_xmp(record: bytes, xmp: bytes | None) -> bytes | None:
    """For a format that has only XMP: that, with what it lacks of the record."""
    texts, properties = list(_texts(record)), ""
    for number, (name, kind) in _IN_XMP.items():
        language = ' xml:lang="x-default"' if kind == "Alt" else ""
        items = [f"<rdf:li{language}>{escape(t)}</rdf:li>" for n, t in texts if n == number and t]
        if items and f"dc:{name}".encode() not in (xmp or b""):
            properties += f"<dc:{name}><rdf:{kind}>{''.join(items)}</rdf:{kind}></dc:{name}>"
    if not properties:
        return xmp
    start = '<rdf:Description rdf:about="" xmlns:dc="http://purl.org/dc/elements/1.1/">'
    added = f"{start}{properties}</rdf:Description></rdf:RDF>".encode()
    return (xmp if xmp and b"</rdf:RDF>" in xmp else _EMPTY_XMP).replace(b"</rdf:RDF>", added, 1)
