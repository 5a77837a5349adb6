"""The container of AVIF and HEIC (ISO/IEC 23008-12): items, with properties and references."""

from __future__ import annotations

import io
import re
import struct
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from ..._errors import ImageError
from .. import iptc
from ..header import IN_ITS_LIGHT, Header
from ..inventory import account, optional
from ..light import take_code_points
from ..metadata import take_exif, take_xmp
from . import av1
from .boxes import Box, box, boxes_in, exif_in
from .decoded import GAIN_MAP, LUMINANCE, OBLONG, note_lossless

_PICTURES = b"av01", b"hvc1", b"grid", b"iden", b"iovl", b"jpeg", b"unci", b"j2k1", b"avc1"
_XMP_TYPE = b"application/rdf+xml"
#: `mpvd` is the clip of a motion photo, and `sefd` are the notes of Samsung's camera.
_BOXES = "ftyp|meta|mdat|free|skip|uuid|mpvd|sefd|hdlr|dinf|pitm|iloc|iinf|iref|iprp|idat|grpl"
#: Those that are heeded or that only serve the decoder; then times, descriptions, and the notes on
#: the display that the picture was mastered on.
_PROPERTIES = (
    "ispe|pixi|av1C|hvcC|colr|irot|imir|clap|pasp|a1op|a1lx|lsel|auxC|jpgC|uncC|cmpd|"
    "crtt|mdft|udes|altt|clli|mdcv|cclv|amve|reve|ndwt"
)
#: Auxiliary images that no output keeps, by the end of the name of their role.
_UNKEPT = {"gainmap": GAIN_MAP, "depth|auxid:2": "its depth map", r"matte\w*": "its mattes"}
#: Alpha, and then the previews from which Apple's editor makes its styles.
_AUXILIARY = r"(alpha|auxid:1|style|linearthumbnail)\w*"
#: The code point of the matrix that leaves RGB as it is, which only lossless files use.
_IDENTITY = bytes(2)


@dataclass
class Item:
    type: bytes = b""
    #: Of an item of the type `mime`.
    content_type: bytes = b""
    is_hidden: bool = False
    properties: list[Box] = field(default_factory=list)
    #: The items that it refers to, by the kind of reference.
    references: dict[bytes, list[int]] = field(default_factory=dict)
    #: Whether its data lies in the box `idat`; and the offset and the length of each piece.
    is_inline: bool = False
    extents: list[tuple[int, int]] = field(default_factory=list)

    def property(self, kind: bytes) -> bytes:
        return next((body for name, body in self.properties if name == kind), b"")


class _Numbers(io.BytesIO):
    """The body of a box that starts with a version and flags."""

    def __init__(self, body: bytes) -> None:
        super().__init__(body)
        self.version, self.flags = self.take(1), self.take(3)

    def take(self, size: int) -> int:
        if len(number := self.read(size)) < size:
            raise ValueError("a box is cut short")
        return int.from_bytes(number)


class Container:
    def __init__(self, content: bytes) -> None:
        self.content, self.boxes = content, dict(boxes_in(content))
        self.meta = dict(boxes_in(self.boxes.get(b"meta", b"")[4:]))
        self.items: dict[int, Item] = defaultdict(Item)
        self.primary = int.from_bytes(self.meta.get(b"pitm", b"")[4:])
        if self.meta:
            self._read_types()
            self._read_places()
            self._read_properties()
            self._read_references()

    def _read_types(self) -> None:
        entries = self.meta[b"iinf"]
        for _, body in boxes_in(entries[8 if entries[0] else 6 :]):
            entry = _Numbers(body)
            item = self.items[entry.take(4 if entry.version > 2 else 2)]
            item.is_hidden, item.type = bool(entry.flags & 1), entry.read(6)[2:]
            item.content_type = [*entry.read().split(b"\0"), b""][1]

    def _read_places(self) -> None:
        table = _Numbers(self.meta[b"iloc"])
        (offset, length), (base, index) = (divmod(table.take(1), 16) for _ in range(2))
        wide = 4 if table.version > 1 else 2
        for _ in range(table.take(wide)):
            item = self.items[table.take(wide)]
            item.is_inline = bool(table.version and table.take(2) & 15)
            table.take(2)
            start = table.take(base)
            for _ in range(table.take(2)):
                table.take(index if table.version else 0)
                item.extents.append((start + table.take(offset), table.take(length)))

    def _read_properties(self) -> None:
        (_, listed), *tables = boxes_in(self.meta[b"iprp"])
        properties = list(boxes_in(listed))
        for table in (_Numbers(body) for kind, body in tables if kind == b"ipma"):
            size = 2 if table.flags & 1 else 1
            for _ in range(table.take(4)):
                item = self.items[table.take(4 if table.version else 2)]
                # The top bit says that a property is essential. Numbers count from 1.
                numbers = [table.take(size) % (1 << 8 * size - 1) for _ in range(table.take(1))]
                item.properties += [properties[number - 1] for number in numbers if number]

    def _read_references(self) -> None:
        body = self.meta.get(b"iref", bytes(4))
        for kind, entry in boxes_in(body[4:]):
            numbers, size = _Numbers(bytes(4) + entry), 4 if body[0] else 2
            item = self.items[numbers.take(size)]
            item.references[kind] = [numbers.take(size) for _ in range(numbers.take(2))]

    def data_of(self, item: Item) -> bytes:
        source = self.meta[b"idat"] if item.is_inline else self.content
        return b"".join(source[at : at + length if length else None] for at, length in item.extents)

    @contextmanager
    def decoding(self) -> Iterator[None]:
        """A decoder fails alike on a file that is cut short and on a feature that it lacks."""
        try:
            yield
        except (IndexError, RuntimeError, ValueError) as error:
            ends = [at + length for item in self.items.values() for at, length in item.extents]
            if not ends or max(ends) > len(self.content):
                raise
            raise ImageError(
                f"the file is whole, but its decoder cannot read the picture ({error}); "
                "it may use a rare coding"
            ) from error

    def serving(self, number: int, kind: bytes) -> list[Item]:
        """The items that refer to this one in this way."""
        return [item for item in self.items.values() if number in item.references.get(kind, ())]

    def shown_in(self, number: int) -> set[int]:
        """This picture, and all that it is derived from."""
        shown, waiting = set[int](), {number}
        while waiting:
            shown |= waiting
            items = (self.items[n] for n in waiting if n in self.items)
            waiting = {n for item in items for n in item.references.get(b"dimg", ())} - shown
        return shown

    def pictures(self) -> list[int]:
        """Those that stand alone, and are no tile, thumbnail, alpha or gain map."""
        # The inputs of an overlay or of a turned copy are pictures too, unless they are hidden.
        wholes = (item for item in self.items.values() if item.type in (b"grid", b"tmap"))
        parts = {n for item in wholes for n in item.references.get(b"dimg", ())} - {self.primary}
        return [
            number
            for number, item in self.items.items()
            if item.type in _PICTURES
            and not (
                item.is_hidden or number in parts or item.references.keys() & {b"thmb", b"auxl"}
            )
        ]


def _take_note(header: Header, note: Item, content: bytes) -> None:
    if note.type == b"Exif":
        take_exif(header, exif_in(content))
        header.orientation = 1  # The container turns the picture. EXIF only repeats that.
    elif note.type == b"iptc":
        header.iptc = iptc.from_resources(content)
    elif note.content_type == _XMP_TYPE:
        take_xmp(header, content)


def describe(header: Header, file: Container, number: int) -> None:
    """Add the colour and the metadata of a picture, and name all else in the file."""
    item = file.items[number]
    tiles = [file.items[tile] for tile in item.references.get(b"dimg", ())[:1]]
    colours = [body for each in (*tiles, item) for kind, body in each.properties if kind == b"colr"]
    for body in colours:
        if body.startswith(b"nclx"):
            take_code_points(header, *struct.unpack_from(">HH", body, 4))
            if body[8:10] == _IDENTITY:
                note_lossless(header)
        else:
            header.icc = body[4:]
    if header.icc and header.light and header.light.is_like_srgb:
        header.light = None  # The profile overrules the code points.
    elif not colours and (coded := [*tiles, item][0]).type == b"av01":
        with optional(header, "its colour space"):
            take_code_points(header, *av1.code_points_of(file.data_of(coded)))
    elif not colours and header.dtype.itemsize > 1 and header.colours == 3:
        header.notices.append("its container states no colour space, so it is taken for sRGB")
    for note in file.serving(number, b"cdsc"):
        with optional(header, "some of its metadata"):
            _take_note(header, note, file.data_of(note))
    if (aspect := item.property(b"pasp"))[:4] != aspect[4:]:
        header.extras[OBLONG] = ()
    roles = [each.property(b"auxC")[4:].split(b"\0")[0] for each in file.serving(number, b"auxl")]
    types = {each.type for each in file.items.values()}
    if b"tmap" in types:
        header.extras[GAIN_MAP] = ()
    for ending, words in _UNKEPT.items():
        if any(re.search(f"({ending})$".encode(), role) for role in roles):
            header.extras[words] = ()
    levels = [
        (kind, body) for kind, body in item.properties if kind in (b"clli", b"mdcv") and any(body)
    ]
    if levels and header.light and header.light.is_hdr:
        header.details["luminance"] = levels
        header.extras[LUMINANCE] = ("AVIF", IN_ITS_LIGHT)
    if set(file.pictures()) - file.shown_in(number) or b"moov" in file.boxes:
        header.extras["the other pictures in its file"] = ()
    account(header, "box", [*file.boxes, *file.meta], f"{_BOXES}|moov")
    account(header, "item", types.difference(_PICTURES), "Exif|iptc|mime|uri |tmap|rgan|")
    account(header, "box", (kind for kind, _ in item.properties), _PROPERTIES)
    account(header, "auxiliary image", roles, f".*({'|'.join([_AUXILIARY, *_UNKEPT])})")


def with_metadata(content: bytes, header: Header) -> bytes:
    """A fresh file of an encoder, with the profile, luminance, EXIF and XMP of this header."""
    file = Container(content)
    items = {number: (item, file.data_of(item)) for number, item in file.items.items()}
    of_picture = {b"cdsc": [file.primary]}
    if header.exif:
        items[max(items) + 1] = Item(b"Exif", references=of_picture), bytes(4) + header.exif
    if header.xmp:
        items[max(items) + 1] = Item(b"mime", _XMP_TYPE, references=of_picture), header.xmp
    if header.icc:
        file.items[file.primary].properties.append((b"colr", b"prof" + header.icc))
    if not header.new_light:
        file.items[file.primary].properties += header.details.get("luminance", [])
    types, references, properties, associations = [], [], list[bytes](), []
    for number, (item, _) in items.items():
        name = b"\0" + (item.content_type + b"\0" if item.content_type else b"")
        types.append(box(b"infe", struct.pack(">B3xH2x", 2, number), item.type, name))
        for kind, targets in item.references.items():
            references.append(
                box(kind, struct.pack(f">{2 + len(targets)}H", number, len(targets), *targets))
            )
        places = []
        for kind, body in item.properties:
            properties.append(box(kind, body))
            places.append(len(properties) | (0x80 if kind == b"av1C" else 0))
        associations += [struct.pack(">HB", number, len(places)) + bytes(places)] if places else []

    def start(offset: int) -> bytes:
        """All before the data, which begins at this offset."""
        places = []
        for number, (_, data) in items.items():
            places.append(struct.pack(">H2xHII", number, 1, offset, len(data)))
            offset += len(data)
        return box(b"ftyp", file.boxes[b"ftyp"]) + box(
            b"meta",
            bytes(4),
            box(b"hdlr", file.meta[b"hdlr"]),
            box(b"pitm", file.meta[b"pitm"]),
            box(b"iloc", bytes(4), b"\x44\0", len(places).to_bytes(2), *places),
            box(b"iinf", bytes(4), len(types).to_bytes(2), *types),
            box(b"iref", bytes(4), *references) if references else b"",
            box(
                b"iprp",
                box(b"ipco", *properties),
                box(b"ipma", bytes(4), len(associations).to_bytes(4), *associations),
            ),
        )

    return start(len(start(0)) + 8) + box(b"mdat", *(data for _, data in items.values()))
