"""A picture gets a notice for what it loses, and for nothing else."""

import shutil
import struct
import subprocess
import warnings
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

import imdiffuse

pytestmark = pytest.mark.filterwarnings("ignore")

PIXELS = np.random.default_rng(0).integers(0, 256, (64, 64, 3), "u1")


def box(kind, body):
    return struct.pack(">I4s", 8 + len(body), kind) + body


@pytest.mark.parametrize("ending", ["webp", "avif"])
def test_a_lossless_picture_stays_so_or_says_that_it_does_not(convert, ending):
    source, target = f"a.{ending}", f"b.{ending}"
    if ending == "webp":
        Image.fromarray(PIXELS).save(source, lossless=True)
    else:
        Path(source).write_bytes(imagecodecs.avif_encode(PIXELS, 100))
    assert "lossless" in convert(source, target).err
    assert convert(target, f"c.{ending}").err == convert(source, "c.jpg").err == ""
    assert convert(source, target, output={"quality": 100}).err == ""
    assert np.array_equal(imagecodecs.imread(target), PIXELS)
    with warnings.catch_warnings(action="error"):
        imdiffuse.write(f"d.{ending}", imdiffuse.read(source), quality=100)


def test_jpeg_xl_keeps_its_intensity_target_or_names_it(convert):
    # From `cjxl -d 0 --intensity_target=400`.
    content = (
        "ff0a410410505c007901000000200802010060004b188b15c2494361be40040087dcb1020000000000000000"
    )
    Path("a.jxl").write_bytes(bytes.fromhex(content))
    assert convert("a.jxl", "b.jxl").err == ""
    assert np.array_equal(imagecodecs.imread("b.jxl"), imagecodecs.imread("a.jxl"))
    assert "intensity target" in convert("b.jxl", "b.png").err
    if shutil.which("jxlinfo"):
        assert b"400.0" in subprocess.check_output(["jxlinfo", "-v", "b.jxl"])
    Path("a.jxl").write_bytes(imagecodecs.jpegxl_encode(PIXELS))
    assert convert("a.jxl", "b.png").err == ""


@pytest.mark.parametrize(
    ("role", "words"),
    [(b"urn:com:apple:aux:skymatte", "its mattes"), (b"urn:mpeg:hevc:2015:auxid:2", "depth map")],
)
def test_the_auxiliary_images_of_heic_are_named(convert, role, words):
    heif = pytest.importorskip("pillow_heif")
    heif.from_pillow(Image.fromarray(np.dstack([PIXELS, PIXELS[..., 0]]))).save("a.heic")
    assert convert("a.heic", "b.heic").err == ""
    # Its alpha gets another role.
    content = Path("a.heic").read_bytes().replace(b"urn:mpeg:hevc:2015:auxid:1", role)
    Path("a.heic").write_bytes(content)
    assert heif.open_heif("a.heic").mode == "RGB"
    assert words in convert("a.heic", "b.heic").err


def test_photoshop_s_boxes_in_jpeg_2000_are_read(convert):
    exif = Image.Exif()
    exif[33432] = "Ada"
    notes = {
        "0537cdab9d0c4431a72afa561f2a113e": exif.tobytes()[6:],
        "09a14e97c0b442e0bebf36df6f0ce36f": b"\x1c\x02\x74\0\x03Ada",
        "3a0d02180ae94115b3764bca41ce0e71": b"\0",
    }
    Image.fromarray(PIXELS).save("a.jp2")
    with Path("a.jp2").open("ab") as file:
        file.writelines(box(b"uuid", bytes.fromhex(key) + body) for key, body in notes.items())
    assert convert("a.jp2", "b.jpg").err == ""
    with Image.open("b.jpg") as result:
        assert result.getexif()[33432] == "Ada"
        assert result.info["photoshop"][0x0404].endswith(b"Ada")


def test_only_measurements_get_a_notice_when_their_bits_are_scaled(convert):
    deep = PIXELS.astype("u2") * 4
    Path("a.avif").write_bytes(imagecodecs.avif_encode(deep, bitspersample=10))
    assert convert("a.avif", "b.png").err == ""
    Path("a.jp2").write_bytes(imagecodecs.jpeg2k_encode(deep[..., 0].copy(), bitspersample=10))
    assert "10 bits" in convert("a.jp2", "b.png").err


def test_the_bookkeeping_of_a_compositor_gets_no_notice(convert):
    exr = pytest.importorskip("OpenEXR")
    exr.File({"nuke/node_hash": "1f"}, {"RGB": PIXELS / np.float32(255)}).write("a.exr")
    assert convert("a.exr", "b.pfm").err == ""


def test_a_caption_goes_through_tiff_and_back(convert):
    exif = Image.Exif()
    exif[270], exif[40091] = "A heron", "Reiher\0".encode("utf-16-le")
    Image.fromarray(PIXELS).save("a.jpg", exif=exif)
    assert convert("a.jpg", "b.tif").err == convert("b.tif", "c.png").err == ""
    for name in ("b.tif", "c.png"):
        with Image.open(name) as result:
            assert (result.getexif()[270], result.getexif()[40091]) == (exif[270], exif[40091])


@pytest.mark.parametrize(
    ("tag", "words"),
    [
        ((286, "2I", 1, (5, 2)), "its position"),
        ((37724, "B", 14, b"MIB8ryaL\2\0\0\0\2\0"), "its layers"),
        ((34377, "B", 16, b"8BIM\x0b\xb7\0\0\0\0\0\4\3cut"), "its clipping path"),
    ],
)
def test_what_an_editor_adds_to_a_tiff_is_named(convert, tag, words):
    tifffile.imwrite("a.tif", PIXELS, extratags=[tag])
    assert words in convert("a.tif", "b.tif").err


def test_avif_keeps_the_luminance_of_hdr_or_names_it(convert):
    heif = pytest.importorskip("pillow_heif")
    levels = {"max_content_light_level": 1200, "max_pic_average_light_level": 300}
    coding = {"color_primaries": 9, "transfer_characteristics": 16, "save_nclx_profile": True}
    deep = (PIXELS * np.uint16(257)).tobytes()
    heif.encode("RGB;16", (64, 64), deep, "a.heic", content_light_level=levels, **coding)
    assert "luminance" in convert("a.heic", "b.png", version=4).err
    assert "luminance" not in convert("a.heic", "b.avif", version=4).err
    assert box(b"clli", struct.pack(">2H", 1200, 300)) in Path("b.avif").read_bytes()


def test_a_tiff_in_the_old_kind_of_jpeg_is_read(convert):
    """Its strip holds only the scan, and a tag points to the tables before that."""
    Image.fromarray(PIXELS).save("a.jpg", subsampling=0)
    jpeg = Path("a.jpg").read_bytes()
    scan = jpeg.index(b"\xff\xda") + 14
    tags = {256: 64, 257: 64, 258: 8, 259: 6, 262: 6, 273: 8 + scan, 277: 3, 278: 64}
    tags |= {279: len(jpeg) - scan, 512: 1, 513: 8, 514: scan}
    entries = b"".join(struct.pack("<HHII", code, 4, 1, value) for code, value in tags.items())
    start = b"II*\0" + struct.pack("<I", 8 + len(jpeg))
    Path("a.tif").write_bytes(start + jpeg + struct.pack("<H", len(tags)) + entries + bytes(4))
    convert("a.tif", "b.png")
    assert np.allclose(Image.open("b.png"), Image.open("a.jpg"), atol=2)
