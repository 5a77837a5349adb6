"""Writers round to the nearest code, and small items are kept or named."""

import struct
from pathlib import Path

import imagecodecs
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

pytestmark = pytest.mark.filterwarnings("ignore")
RGB = np.random.default_rng(0).integers(0, 256, (16, 24, 3), "u1")
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/">Someone</x:xmpmeta>'


def test_radiance_keeps_its_own_codes(convert):
    codes = np.random.default_rng(0).integers(0, 256, (900, 4, 4), "u1")
    codes[..., 0] |= 128
    codes[..., 3] = codes[..., 3] // 4 + 100
    # Rows of under 8 pixels have no run-length coding.
    start = b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y 900 +X 4\n"
    Path("a.hdr").write_bytes(start + codes.tobytes())
    convert("a.hdr", "b.hdr")
    assert Path("b.hdr").read_bytes().endswith(codes.tobytes())


def test_radiance_rounds_to_the_nearest_code(convert):
    values = np.random.default_rng(0).uniform(0, 4, (900, 4, 3)).astype("f4")
    values[0, :2] = [[0], [1.999]]
    tifffile.imwrite("a.tif", values, photometric="rgb")
    convert("a.tif", "b.hdr")
    codes = np.frombuffer(Path("b.hdr").read_bytes()[-900 * 16 :], "u1").reshape(900, 4, 4)
    step = 2.0 ** (codes[..., 3:].astype(int) - 136)
    assert (np.abs(codes[..., :3] * step - values) <= step / 2).all()


@pytest.mark.parametrize("bits", [10, 12])
def test_a_deep_avif_becomes_a_tiff_of_16_bits(convert, bits):
    values = RGB[..., 0].astype("u2") << bits - 8
    Path("a.avif").write_bytes(imagecodecs.avif_encode(values, 100, bitspersample=bits))
    convert("a.avif", "b.tif")
    with Image.open("b.tif") as picture:
        assert np.allclose(picture, values * (65535 / (2**bits - 1)), 0, 0.51)


def test_light_without_alpha_is_named_where_it_is_hidden(convert):
    exr = pytest.importorskip("OpenEXR")
    values = np.ones((8, 8, 4), "f4")
    values[0, 0, 3] = 0
    exr.File({}, {"RGBA": values}).write("a.exr")
    assert "alpha is 0" in convert("a.exr", "b.tif").err
    assert not convert("a.exr", "b.exr").err
    tifffile.imwrite("a.tif", values, photometric="rgb", extrasamples=["assocalpha"])
    assert "alpha is 0" in convert("a.tif", "b.tif").err


@pytest.mark.parametrize("name", ["a.gif", "a.webp"])
def test_xmp_is_kept_without_a_note(convert, name):
    Image.fromarray(RGB).save(name, xmp=XMP)
    content = Path(name).read_bytes()
    if name == "a.gif":
        block = b"!\xff\x0bXMP DataXMP" + XMP + b"\x01" + bytes(range(255, -1, -1)) + b"\0"
        content = content[:-1] + block + b";"
    Path(name).write_bytes(
        content.replace(
            b"XMP " + struct.pack("<I", len(XMP)), b"XMP\0" + struct.pack("<I", len(XMP))
        )
    )
    assert not convert(name, "b.png").err
    with Image.open("b.png") as picture:
        assert picture.info["xmp"] == XMP


def test_stray_bits_in_a_bmp_are_no_colour_space(convert):
    fields = struct.pack("<IiiHH", 108, 24, 16, 1, 24).ljust(92, b"\0") + b"\2".ljust(16, b"\0")
    start = b"BM" + struct.pack("<III", 122 + RGB.size, 0, 122)
    Path("a.bmp").write_bytes(start + fields + RGB.tobytes())
    assert not convert("a.bmp", "b.png").err


def test_the_times_of_an_mgz_scan_are_named(convert):
    image = nibabel.MGHImage(RGB, np.eye(4))
    image.header["tr"], image.header["te"] = 2300, 3
    image.to_filename("a.mgz")
    assert "repetition time, echo time" in convert("a.mgz", "b.nii").err


@pytest.mark.parametrize("keys", [{}, {"input": {"pages": "Z"}}])
def test_an_mrc_stack_keeps_its_depth(convert, keys):
    with mrcfile.new("a.mrc", RGB.astype("f4")) as file:
        file.set_image_stack()
        file.voxel_size = 2, 2, 5
    convert("a.mrc", "b.nii", **keys)
    assert np.allclose(np.abs(nibabel.load("b.nii").affine.diagonal()[:3]), [2e-4, 2e-4, 5e-4])


def test_a_z_step_without_a_unit_gets_none(convert):
    group = zarr.open_group("a.ome.zarr", mode="w", zarr_format=2)
    group.create_array("0", data=RGB.transpose(2, 0, 1))
    axes = [{"name": "z"}, *({"name": a, "unit": "micrometer"} for a in "yx")]
    scale = {"type": "scale", "scale": [1, 0.5, 0.5]}
    level = {"path": "0", "coordinateTransformations": [scale]}
    group.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": [level]}]
    convert("a.ome.zarr", "b.ome.tif")
    with tifffile.TiffFile("b.ome.tif") as file:
        assert "PhysicalSizeX" in file.ome_metadata
        assert "PhysicalSizeZ" not in file.ome_metadata


@pytest.mark.parametrize(("tag", "status"), [(305, 0), (256, 1)])
def test_a_directory_without_pixels_is_damage_only_if_it_has_a_size(convert, tag, status):
    tifffile.imwrite("a.tif", RGB, metadata=None, byteorder="<")
    content = bytearray(Path("a.tif").read_bytes())
    struct.pack_into("<I", content, 10 + 12 * content[8], len(content))
    entry = struct.pack("<HHII", tag, 2 if tag == 305 else 4, 1, 24 * status)
    Path("a.tif").write_bytes(content + b"\1\0" + entry + bytes(4))
    said = convert("a.tif", "b.png", expect=status).err
    assert said if status else not said and np.array_equal(Image.open("b.png"), RGB)


def test_a_display_range_of_the_whole_type_gets_no_note(convert):
    tifffile.imwrite("a.tif", RGB[..., 0], imagej=True, metadata={"min": 0, "max": 255})
    assert not convert("a.tif", "b.png").err


def test_a_lossy_picture_is_not_taken_for_a_mosaic(convert):
    board = (np.indices((64, 64)).sum(axis=0) % 2 * 255).astype("u1")
    pytest.importorskip("pillow_heif").encode("L", (64, 64), board.tobytes(), "a.heic", quality=95)
    stage = {"stage": "diffuse", "time": 0, "contrast": 1}
    assert "Bayer" not in convert("a.heic", "b.png", stage).err
    convert("a.heic", "a.png")
    assert "Bayer" in convert("a.png", "b.png", stage).err


@pytest.mark.parametrize("kind", [b"iovl", b"iden"])
def test_a_picture_that_is_derived_from_the_primary_one_is_named(convert, kind):
    exif = Image.Exif()
    exif[305] = "Editor"
    Image.fromarray(RGB).save("a.avif", exif=exif)
    assert not convert("a.avif", "b.png").err
    # The EXIF item and its reference to the picture become the derived picture.
    content = Path("a.avif").read_bytes().replace(b"Exif", kind, 1).replace(b"cdsc", b"dimg", 1)
    Path("a.avif").write_bytes(content)
    assert "other pictures" in convert("a.avif", "b.png").err
