"""What the formats share that show what they hold only once they are decoded."""

from __future__ import annotations

from importlib import import_module
from typing import Any

import numpy as np

from ...._base.arrays import Array
from ..._errors import ImageError
from ..header import OTHER_FORMATS, WITHOUT_LOSS, Header, picture_header

ANIMATION = "it is an animation; save its frames as files or as a TIFF stack"
OBLONG = "the shape of its pixels, which are not square"
GAIN_MAP = "its HDR gain map"
LUMINANCE = "the luminance that it was made for"
#: Less light than this is black in 8 bits of sRGB.
_FAINTEST = 1.5e-4
_GLOW = "that its light shines where alpha is 0"
#: By these shares of white, rounding and lossy coding alone may lift a colour above its alpha.
_ROUNDING_ERROR, _CODING_ERROR = 1.5 / 255, 1 / 16


def codecs() -> Any:
    return import_module("imagecodecs")


def note_lossless(header: Header) -> None:
    """For a file without loss, in a format that is usually written with some."""
    header.extras["its lossless coding (see output.quality)"] = OTHER_FORMATS, WITHOUT_LOSS


def header_of(name: str, data: Array, bits: int | None = None) -> Header:
    """It keeps the pixels for `read`. `bits` is the depth of values that are not scaled up."""
    if not (data.ndim == 2 or (data.ndim == 3 and data.shape[2] <= 4)):
        raise ImageError(
            f"it holds an array of the shape {data.shape}, not one picture; save it as a TIFF stack"
        )
    rows, columns, samples = np.atleast_3d(data).shape
    header = picture_header(name, rows, columns, samples, data.dtype.str)
    if bits and data.dtype.kind == "u" and bits < 8 * data.itemsize:
        if bits < 8:
            data = np.rint(data * np.float32(255 / (2**bits - 1))).astype(np.uint8)
        else:
            header.bits, header.packed = bits, True
    header.details["pixels"] = data
    return header


def note_glow(header: Header, data: Array, kept_by: tuple[str, ...]) -> None:
    """Light shines at a premultiplied alpha of 0, and is hidden at a straight one."""
    if (data[data[..., -1] == 0][:, :-1] > _FAINTEST).any():
        header.extras[_GLOW] = kept_by


def note_excess(header: Header, data: Array, white: float) -> None:
    """Name the premultiplied colours that straight alpha cannot show, or integers cannot hold."""
    if data.dtype.kind == "f":
        if not header.lossy:
            note_glow(header, data, ())
        return
    alpha = data[..., -1]
    margin = white * (_CODING_ERROR if header.lossy else _ROUNDING_ERROR)
    is_over = data[..., :-1].max(axis=-1).astype(np.float32) - alpha > margin
    if (is_over & (alpha == 0)).any():
        header.extras[_GLOW] = ()
    if (is_over & (alpha > 0)).any():
        header.extras["its colours above their premultiplied alpha, which are clipped"] = ()


def straightened(data: Array, white: float) -> Array:
    """From premultiplied alpha, the last sample, to the straight alpha that stages expect."""
    alpha = data[..., -1:]
    colours = data[..., :-1] * (np.float32(white) / np.where(alpha > 0, alpha, np.float32(white)))
    colours = colours if data.dtype.kind == "f" else np.rint(colours.clip(0, white))
    return np.concatenate([colours.astype(data.dtype), alpha], axis=-1)
