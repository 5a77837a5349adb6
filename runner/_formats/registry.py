"""All formats, and which one a file has. Readers are chosen by content, and writers by ending."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib import import_module
from pathlib import Path

from .._errors import ImageError, UsageError
from .._files import SLICE, is_store
from .format import OF_CHANNELS, SIZED, Format
from .header import Header
from .tiff import OME_ENDINGS
from .tiff.flavours import OME

#: In the order in which they are tried. DICOM and camera raw may start like TIFF, AVIF like HEIC,
#: and ND2 like JPEG 2000. The last takes what is left.
_MODULES = (
    "dicom", "pictures.raw", "pictures.png", "tiff", "pictures.jpeg", "pictures.webp",
    "pictures.bmp", "pictures.gif", "pictures.netpbm", "pictures.avif", "pictures.heic",
    "microscopes.nd2", "pictures.jpeg_2000", "pictures.jpeg_xl",
    "pictures.exr", "pictures.radiance", "pictures.pfm",
    "npy", "nrrd", "metaimage", "mrc", "fits", "nifti", "mgh", "zarr", "microscopes.czi",
    "microscopes.lif", "pictures.others",
)  # fmt: skip
#: The signatures of files that are mistaken for images, with the advice for each.
_FOREIGN = {
    rb"version https://git-lfs": "it is a Git LFS pointer; run `git lfs pull`",
    rb".{4}ftypmif3": "it is HEIF in the compact layout, which is not read; save it as usual AVIF",
    rb".{344}ni1\0": "it is the header of a NIfTI pair; convert the pair to one .nii file",
}
#: The signature of NIfTI-1 lies furthest into a file, and ends here.
_START = 348
_PACKERS = {b"\x1f\x8b": "gzip", b"BZh": "bz2"}


@cache
def formats() -> dict[str, Format]:
    modules = (import_module(f".{name}", __package__) for name in _MODULES)
    return {kind.name: kind for module in modules for kind in module.FORMATS}


def _named_like(path: Path) -> Format | None:
    """The format whose files have this ending."""
    name = path.name.lower()
    return next((f for f in formats().values() if name.endswith(f.endings + f.read_endings)), None)


def _is_dicom(path: Path) -> bool:
    if not path.is_file() or path.name == "DICOMDIR":
        return False
    with path.open("rb") as file:
        return bool(re.match(formats()["DICOM"].signature, file.read(_START), re.DOTALL))


def _is_dicom_series(path: Path) -> bool:
    """Whether the folder has DICOM files, whatever their names, and no other images."""
    files = [p for p in path.iterdir() if not p.name.startswith(".")]
    others = (kind.name != "DICOM" for kind in map(_named_like, files) if kind)
    # A sample of the files is enough to tell, and spares opening each file of a large folder.
    return not any(others) and any(map(_is_dicom, sorted(files)[:50]))


def is_folder(path: Path) -> bool:
    """Whether it is a folder of images, and not one that is an image."""
    with suppress(OSError, ValueError):
        return path.is_dir() and not is_store(path) and not _is_dicom_series(path)
    return False


def looks_readable(path: Path) -> bool:
    return path.is_dir() or bool(_named_like(path)) or _is_dicom(path)


def by_ending(path: Path) -> Format | None:
    """The format in which a file of this name is written, or None."""
    name = path.name.lower()
    kind = next((f for f in formats().values() if name.endswith(f.endings)), None)
    if kind and name.endswith(".ome.zarr"):
        kind = replace(kind, states=(*SIZED, *OF_CHANNELS, "origin", "interval"))
    if kind and name.endswith(OME_ENDINGS):
        kind = replace(kind, flavour=OME)
    return replace(kind, sliced=True) if kind and SLICE in path.name else kind


def writable_name(name: str) -> str:
    """An input's name for its output, with another ending if its own is only read."""
    kind = _named_like(Path(name))
    if kind is None or not kind.substitute or by_ending(Path(name)):
        return name
    ending = max(filter(name.lower().endswith, kind.read_endings), key=len)
    return name[: -len(ending)] + kind.substitute


def for_output(path: Path, like: Header | None = None) -> Format:
    """The format to write. `like` is the input's header, whose name the path may have taken."""
    if kind := by_ending(path):
        pyramid = kind.name == "Zarr" and like is not None and like.details_of("Zarr").get("group")
        # An OME-Zarr image stays one, even if the output's name ends in plain .zarr.
        return (by_ending(Path("like.ome.zarr")) or kind) if pyramid else kind
    if like is not None and like.format == "DICOM":
        return formats()["DICOM"]
    endings = sorted(
        kind.endings[0] for kind in formats().values() if kind.endings and not kind.caveat
    )
    raise UsageError(
        f"the ending of {path.name} names no format to write; "
        f"use one of {', '.join(endings)}, as in {{stem}}.tif"
    )


def _start_of(path: Path) -> tuple[bytes, str]:
    """The first bytes of its content, and the module that has unpacked them if one has."""
    with path.open("rb") as file:
        start = file.read(_START)
    for signature, packer in _PACKERS.items():
        if start.startswith(signature):
            with import_module(packer).open(path) as unpacked:
                return unpacked.read(_START), packer
    return start, ""


def by_content(path: Path) -> Format:
    if is_store(path):
        return formats()["Zarr"]
    if path.is_dir():
        if _is_dicom_series(path):
            return formats()["DICOM"]
        raise ImageError("the folder has no images in it")
    if not path.is_file():
        raise ImageError(
            "no file matches" if re.search(r"[*?]", str(path)) else "there is no such file"
        )
    start, packer = _start_of(path)
    for signature, cause in _FOREIGN.items():
        if re.match(signature, start, re.DOTALL):
            raise ImageError(cause)
    if not start:
        raise ImageError("the file is empty")
    possible = [kind for kind in formats().values() if kind.may_be_packed or not packer]
    for kind in possible:
        is_signed = kind.signature and re.match(kind.signature, start, re.DOTALL)
        if is_signed or (kind.recognises and kind.recognises(path, start)):
            return kind
    if (named := _named_like(path)) and named.may_lack_signature and named in possible:
        return named
    if packer:
        names = ", ".join(kind.name for kind in possible)
        raise ImageError(f"it is compressed with {packer}, but is none of {names}; unpack it first")
    return possible[-1]
