"""TIFF, with the flavours of ImageJ, OME, GDAL and the makers of microscopes."""

from ..format import SIZED, Format
from .flavours import further_states

OME_ENDINGS = (".ome.tif", ".ome.tiff", ".ome.btf")
FORMATS = [
    Format(
        "TIFF",
        f"{__name__}.reader",
        (".tif", ".tiff", ".btf"),
        read_endings=(".lsm", ".stk", ".svs", ".companion.ome"),
        substitute=".tif",
        signature=rb"II[*+]\0|MM\0[*+]",
        recognises=lambda path, _: path.name.lower().endswith(".companion.ome"),
        has_series=True,
        stacks=True,
        states=(*SIZED, "nodata", "mask", "interval", "profile", "EXIF", "XMP", "IPTC"),
        further_states=further_states,
        most_dpi=4e9,
        is_picture=True,
    )
]
