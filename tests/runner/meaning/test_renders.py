"""Premultiplied alpha, and the colour spaces that renderers name."""

import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

pytestmark = pytest.mark.filterwarnings("ignore")


def as_tiff(values):
    tifffile.imwrite("a", values, photometric="rgb", extrasamples=["assocalpha"])


def as_later_page(values):
    as_tiff(np.stack([values * 0, values]).astype("u2") * 257)


def as_heic(values):
    pytest.importorskip("pillow_heif").encode("RGBa", (16, 16), values.tobytes(), "a", quality=95)


def as_jpeg_2000(values):
    content = bytes(imagecodecs.jpeg2k_encode(values, codecformat="jp2"))
    at = content.index(b"jp2h") - 4
    size = int.from_bytes(content[at : at + 4])
    # Each channel has a number, a role and a colour. Role 2 is premultiplied alpha.
    roles = struct.pack(">I4s13H", 34, b"cdef", 4, 0, 0, 1, 1, 0, 2, 2, 0, 3, 3, 2, 0)
    boxes = (size + len(roles)).to_bytes(4) + content[at + 4 : at + size] + roles
    Path("a").write_bytes(content[:at] + boxes + content[at + size :])


def as_avif(values):
    exif = Image.Exif()
    exif[305] = "Renderer"
    Image.fromarray(values).save("a", "AVIF", quality=95, exif=exif)
    # The reference from the EXIF item makes room for one from the colours to their alpha.
    start, rest = Path("a").read_bytes().split(b"cdsc")
    Path("a").write_bytes(start + b"prem" + struct.pack(">3H", 1, 1, 2) + rest[6:])


@pytest.mark.parametrize("write", [as_tiff, as_later_page, as_heic, as_jpeg_2000, as_avif])
@pytest.mark.parametrize(("colour", "is_clipped"), [(100, False), (130, True)])
def test_colour_above_premultiplied_alpha_is_named(convert, write, colour, is_clipped):
    write(np.full((16, 16, 4), [colour, 50, 50, 100], "u1"))
    assert ("premultiplied" in convert("a", "b.tif").err) == is_clipped


def profile_after(convert, attributes):
    pytest.importorskip("OpenEXR").File(attributes, {"RGB": np.ones((8, 8, 3), "f4")}).write(
        "a.exr"
    )
    said = convert("a.exr", "b.tif").err
    with tifffile.TiffFile("b.tif") as file:
        return file.pages.first.iccprofile, said


AP1 = 0.713, 0.293, 0.165, 0.83, 0.128, 0.044, 0.32168, 0.33767
AP0 = 0.7347, 0.2653, 0.0, 1.0, 0.0001, -0.077, 0.32168, 0.33767


@pytest.mark.parametrize(
    ("key", "name", "primaries"),
    [
        ("arnold/color_space", "ACEScg", AP1),
        ("colorInteropID", "lin_ap1_scene", AP1),
        ("oiio:ColorSpace", "ACES2065-1", AP0),
        ("ocio:colorspace", "Linear P3-D65", (0.68, 0.32, 0.265, 0.69, 0.15, 0.06, 0.3127, 0.329)),
        ("ocio:colorspace", "Linear Rec.709 (sRGB)", None),
    ],
)
def test_a_named_colour_space_is_that_of_its_primaries(convert, key, name, primaries):
    expected, _ = profile_after(convert, {"chromaticities": primaries} if primaries else {})
    assert profile_after(convert, {key: name}) == (expected, "")


def test_an_unknown_or_overruled_colour_space_is_named(convert):
    _, said = profile_after(convert, {"ocio:colorspace": "P3-D65 - Display"})
    assert "P3-D65 - Display, is not heeded" in said
    _, said = profile_after(convert, {"ocio:colorspace": "ACEScg", "chromaticities": AP0})
    assert "ACEScg, is not heeded" in said


def test_half_floats_are_written_in_32_bits(convert):
    exr, values = pytest.importorskip("OpenEXR"), np.full((8, 8, 3), 0.3, "f2")
    exr.File({}, {"RGB": values}).write("a.exr")
    convert("a.exr", "b.exr")
    result = exr.File("b.exr").channels()["RGB"].pixels
    assert result.dtype == np.float32
    assert np.array_equal(result, values)


def test_jpeg_xl_of_floats_becomes_16_bits(convert):
    Path("a.jxl").write_bytes(imagecodecs.jpegxl_encode(np.full((8, 8, 3), 0.3, "f4")))
    assert "sRGB" in convert("a.jxl", "b.jxl", version=4).err
    assert imagecodecs.jpegxl_decode(Path("b.jxl").read_bytes()).dtype == np.uint16
