"""Public sample files, from the folder that IMDIFFUSE_SAMPLES names."""

import imagecodecs
import nibabel
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

#: Pillow cannot show these, so their stored values are compared.
STORED = ("4D-", "float32", "geotiff", "grey1", "imagej", "rgb16", "bigtiff")
LIGHT = [
    {"stage": "convert_colour", "to": "luma"},
    {"stage": "diffuse", "time": 0.2},
    {"stage": "map_colour"},
]


def shown(path, like):
    if ".nii" in path.name:
        return nibabel.load(path).get_fdata()
    if like.name.startswith(STORED):
        with tifffile.TiffFile(path) as file:
            data = file.asarray().astype(float)
            return np.moveaxis(data, 0, -1) if file.series[0].axes == "SYX" else data
    if like.parent.name == "pngsuite":
        return imagecodecs.png_decode(path.read_bytes()).astype(float)
    with Image.open(path) as image:
        rgba = np.asarray(ImageOps.exif_transpose(image).convert("RGBA"), float)
        return rgba * rgba[..., 3:] / 255


@pytest.mark.parametrize("folder", ["jpeg", "nifti", "photos", "pngsuite", "tiff"])
def test_every_sample_comes_through(samples, convert, folder, tmp_path):
    paths = sorted((samples / folder).iterdir())
    assert paths
    for path in paths:
        target = tmp_path / (f"{path.stem}.png" if folder == "jpeg" else path.name)
        if path.name == "shapes_multi_size.tif":
            assert "input.series" in convert(path, target, expect=1).err
            continue
        before = shown(path, path)
        errors = convert(path, target).err
        if path.name == "rgba_associated_strike.tif":  # 101 pixels exceed their alpha, by up to 5.
            assert "above their premultiplied alpha" in errors
        else:
            assert errors == "" or "cmyk" in path.name
        tolerance = (
            2 if path.name.startswith(("cmyk", "rgba_associated", "jpeg_ycbcr", "palette")) else 0
        )
        np.testing.assert_allclose(
            shown(target, path), before, atol=tolerance, rtol=0, err_msg=path.name
        )
        convert(path, target, *LIGHT)
        after, valid = shown(target, path), np.abs(before) < 1e30
        np.testing.assert_array_equal(after[~valid], before[~valid])
        assert np.abs(after - before)[valid].mean() <= 0.15 * np.ptp(before[valid]), path.name
