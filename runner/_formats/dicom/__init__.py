"""DICOM, through pydicom."""

from ..format import PLACED, Format

FORMATS = [
    Format(
        "DICOM",
        f"{__name__}.reader",
        (".dcm",),
        read_endings=(".ima", ".dicom"),
        signature=rb".{128}DICM",
        may_lack_signature=True,
        has_series=True,
        may_be_folder=True,
        stacks=True,
        states=(*PLACED, "scaling", "nodata", "interval", "display range"),
    )
]
