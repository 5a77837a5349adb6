"""How an image must change to fit the format of its output."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._errors import ImageError
from .header import Format, Header


def _check_shape(header: Header, kind: Format) -> None:
    extra = [
        f"{a}={n}"
        for a, n in zip(header.axes, header.shape, strict=True)
        if a not in "YXS" and n > 1
    ]
    if header.samples - header.colours > 1 or header.colours not in (1, 3):
        extra.append(f"{header.samples} samples")
    if extra:
        raise ImageError(
            f"{kind.name} cannot hold a stack ({', '.join(extra)}); write .tif instead"
        )
    if max(header.shape) > kind.longest_side:
        raise ImageError(f"{kind.name} holds at most {kind.longest_side} pixels a side; write .tif")


def fit(
    header: Header, kind: Format | None, dtype: str | None, keep_values: bool
) -> tuple[Header, bool, list[str]]:
    """The header to write; whether black to white is stretched over its type; what is lost."""
    if kind is None:
        return header, False, []
    if not kind.stacks:
        _check_shape(header, kind)
    if dtype and kind.dtypes and dtype not in kind.dtypes:
        raise ImageError(f"{kind.name} cannot hold {dtype}; write .tif, or change output.dtype")
    wanted, notices = np.dtype(dtype or header.dtype), []
    keeps_scaling = kind.name == "NIfTI" and wanted == header.dtype
    if not dtype and header.scaled and not keeps_scaling:
        wanted = np.dtype(np.float64 if header.dtype.itemsize > 2 else np.float32)
    if wanted.kind == "b" and kind.name not in ("NumPy", "Zarr"):
        wanted = np.dtype(np.uint8)
    if wanted == np.float16 and kind.name == "NIfTI":
        wanted = np.dtype(np.float32)
    if kind.dtypes and wanted.name not in kind.dtypes:
        wanted = np.dtype(kind.dtypes[0 if wanted.itemsize == 1 else -1])
        notices.append(
            f"{kind.name} cannot hold {header.dtype}, so black to white is scaled to {wanted}"
        )
    changed = wanted != header.dtype or (header.scaled and not keeps_scaling)
    if header.packed and not changed and not kind.stacks:
        changed = True
        notices.append(
            f"{kind.name} cannot hold {header.bits} bits, so they are scaled to {wanted}"
        )
    if header.samples > header.colours and not kind.alpha:
        notices.append(f"{kind.name} cannot hold alpha, so the picture is laid over white")
    stretched = changed and wanted.name in ("uint8", "uint16") and not keep_values
    if changed:
        header = replace(header, dtype=wanted, slope=1.0, intercept=0.0, bits=None, packed=False)
    if stretched:
        header = replace(header, nodata=None)
    if header.icc and header.icc[16:20] != (b"GRAY" if header.colours == 1 else b"RGB "):
        header = replace(header, icc=None)
    return header, stretched, notices
