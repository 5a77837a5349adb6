"""The kinds of array that a pipeline takes, and giving each back in its own kind."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from ..._run.host_image import real_array
from .._formats import Header
from .._formats.header import axes_from_names, colour_samples
from .._image.axes import guess_axes
from .image import Image


@dataclass(frozen=True)
class Unwrapped:
    #: A NumPy or a Dask array.
    data: Any
    header: Header
    #: From a result and its header to what the caller gets.
    wrap: Callable[[Any, Header], Any]
    #: Of a masked array, in the shape of its data.
    holes: Any = None

    @property
    def lazy(self) -> bool:
        return not isinstance(self.data, np.ndarray)


def is_xarray(image: Any) -> bool:
    return all(hasattr(image, name) for name in ("dims", "coords", "attrs", "data"))


def _as_xarray(original: Any, axes: str, result: Any, header: Header) -> Any:
    if result.shape == original.shape:
        return original.copy(deep=False, data=result)
    # The colour space has changed, and with it the axis of the samples.
    names = {"S": "sample"} | dict(zip(axes, original.dims, strict=True))
    coords = {key: coord for key, coord in original.coords.items() if names["S"] not in coord.dims}
    dims = [names[letter] for letter in header.axes]
    return type(original)(result, coords, dims, original.name, original.attrs)


def _in_byte_order(result: Any, dtype: np.dtype[Any]) -> Any:
    """That of the input, if the result has kept its type."""
    return result.astype(dtype, copy=False) if result.dtype == dtype.newbyteorder("=") else result


def _as_masked(original: Any, result: Any, _: Header) -> Any:
    holes = np.ma.getmask(original).copy() if result.shape == original.shape else np.ma.nomask
    return np.ma.MaskedArray(
        _in_byte_order(result, original.dtype), holes, fill_value=original.fill_value
    )


def _from_itk(image: Any) -> Unwrapped:
    itk = import_module("SimpleITK")
    data, dimensions = real_array("image", itk.GetArrayFromImage(image)), image.GetDimension()
    samples = image.GetNumberOfComponentsPerPixel()
    last = "" if samples == 1 else "S" if samples in (3, 4) and data.dtype == np.uint8 else "C"
    header = Header("array", data.shape, data.dtype, "XYZTC"[:dimensions][::-1] + last)
    header.colours = colour_samples(header.samples)
    header.spacing = dict(zip("XYZ", image.GetSpacing(), strict=False))

    def wrap(result: Any, _: Header) -> Any:
        itk_image = itk.GetImageFromArray(result, isVector=result.ndim > dimensions)
        itk_image.CopyInformation(image)
        for key in image.GetMetaDataKeys():
            with suppress(TypeError):  # Some DICOM texts are no Unicode.
                itk_image.SetMetaData(key, image.GetMetaData(key))
        return itk_image

    return Unwrapped(data, header, wrap)


def _plain(image: Any) -> Any:
    """A Dask array as it is, and anything else as a NumPy array. Both must hold real numbers."""
    if hasattr(image, "__dask_graph__") and hasattr(image, "chunks"):
        real_array("image", np.empty(np.minimum(image.shape, 1), image.dtype))
        return image
    return real_array("image", image)


def unwrap(image: Any, axes: str | None) -> Unwrapped:
    """The array within any kind of image, its header, and the way back to that kind."""
    if isinstance(image, Image):
        return Unwrapped(image._stored, image._header, partial(Image, original=image._original))
    if hasattr(image, "GetPixelID"):
        return _from_itk(image)
    data = _plain(image.data if is_xarray(image) else image)
    header = Header("array", data.shape, data.dtype.newbyteorder("="), "")
    if isinstance(image, np.ma.MaskedArray):
        holes = np.ma.getmaskarray(image)
        return Unwrapped(data, header, partial(_as_masked, image), holes if holes.any() else None)
    if not is_xarray(image):
        return Unwrapped(data, header, lambda result, _: _in_byte_order(result, data.dtype))
    header.axes = axes_from_names(image.dims)
    header.colours = colour_samples(header.samples)
    if "C" in header.axes and (name := image.dims[header.axes.index("C")]) in image.coords:
        header.channels = tuple(map(str, image.coords[name].values))
    return Unwrapped(
        data, header, partial(_as_xarray, image, axes or header.axes or guess_axes(data.shape))
    )
