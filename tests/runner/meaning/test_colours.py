"""A picture shows the same colours in every format, and keeps its creator's words."""

import io
import re
import tempfile
from contextlib import chdir
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import imagecodecs
import numpy as np
import OpenEXR
import pillow_heif
import pytest
import tifffile
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from PIL import Image, IptcImagePlugin

import imdiffuse
from imdiffuse.runner import _formats
from imdiffuse.runner._cli import status
from imdiffuse.runner._formats import light
from imdiffuse.runner._formats.pictures import exr
from tests import pictures
from tests.runner.meaning import colours
from tests.runner.meaning.test_kinds import STATES

pytestmark = pytest.mark.filterwarnings("ignore")

#: Patches so large that lossy formats keep the colours at their centres.
SHOWN = np.array([[[200, 70, 60], [70, 180, 80]], [[70, 80, 210], [128, 128, 128]]])
LIGHT = colours.decoded(SHOWN, 255, "sRGB", 13).repeat(32, 0).repeat(32, 1)
ENDINGS = "png", "jpg", "tif", "webp", "bmp", "ppm", "avif", "heic", "jp2", "j2k", "jxl"
ENDINGS += "exr", "hdr", "pfm"
RGB = pictures.photo()[100:140, 200:256].copy()


def check_colours(name, levels, source="", gain=1):
    """In BT.2020, since a level of rounding in so wide a space is several in sRGB."""
    found, wanted = (
        colours.encoded(light[16::32, 16::32], "2020", 13, 255) * 1.0
        for light in (colours.light_in(name) / gain, LIGHT)
    )
    assert_allclose(found, wanted, atol=levels, err_msg=source)


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("writer", colours.WRITERS)
@settings(max_examples=12, phases=[Phase.generate], report_multiple_bugs=False)
@given(st.data())
def test_a_picture_of_any_kind_keeps_its_colours(tmp_path, writer, ending, data):
    with chdir(tempfile.mkdtemp(dir=tmp_path)):
        source = writer(LIGHT, lambda *choices: data.draw(st.sampled_from(choices)))
        Path("job.yaml").write_text("{version: 4, stages: []}")
        assert status(["run", "job.yaml", source, "-o", f"o.{ending}"]) == 0
        # Each of two lossy codings may cost two levels.
        check_colours(f"o.{ending}", 4, source)


def test_every_format_is_tested_so_or_says_that_it_is_not():
    written = [f"o.{ending}" for ending in ENDINGS] + [*STATES, "o.npy"]
    tested = {_formats.by_ending(Path(name)).name for name in written} | {
        "GIF",
        "MGH",
        "CZI",
        "LIF",
    }
    assert tested == {name for name, kind in _formats.formats().items() if not kind.caveat}


@pytest.mark.parametrize("ending", ["png", "avif", "heic", "jxl"])
@pytest.mark.parametrize("version", [3, 4])
def test_hdr_stays_hdr_where_it_can(convert, ending, version):
    pixels = colours.encoded(4 * LIGHT, "2020", 16, 65535)
    Path("a.png").write_bytes(colours.png_with(pixels, b"cICP", b"\x09\x10\0\1"))
    convert("a.png", f"b.{ending}", version=version)
    check_colours(f"b.{ending}", 2, gain=4)
    assert imdiffuse.read(f"b.{ending}").encoding == "pq"


def test_a_camera_says_adobe_rgb_without_a_profile(convert):
    exif = Image.Exif()
    exif[34665] = {40961: 65535, 40965: {1: "R03"}}
    Image.fromarray(colours.encoded(LIGHT, "Adobe", 4, 255)).save("a.jpg", exif=exif, quality=100)
    convert("a.jpg", "b.png")
    check_colours("b.png", 2)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_avif_is_turned_once(convert, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    for name in ("a.avif", "a.png"):
        Image.fromarray(RGB).save(name, exif=exif.tobytes(), quality=100, subsampling="4:4:4")
    convert("a.avif", "b.avif")
    with Image.open("b.avif") as picture:
        assert picture.getexif().get(274, 1) == 1
        assert pictures.error(np.asarray(picture) * 1.0, imdiffuse.read("a.png").data) < 3


def with_iptc(name):
    datasets = {80: b"Studio <Nord>", 116: "© 2020".encode()}
    record = b"".join(
        bytes([0x1C, 2, n]) + len(text).to_bytes(2) + text for n, text in datasets.items()
    )
    body = b"Photoshop 3.0\x008BIM\4\4\0\0" + len(record).to_bytes(4) + record
    content = imagecodecs.jpeg8_encode(RGB)
    Path(name).write_bytes(
        content[:2] + b"\xff\xed" + (len(body) + 2).to_bytes(2) + body + content[2:]
    )


@pytest.mark.parametrize("ending", ["jpg", "tif", "png", "jp2"])
def test_iptc_is_kept(convert, ending):
    with_iptc("a.jpg")
    assert convert("a.jpg", f"b.{ending}").err == convert(f"b.{ending}", "c.jpg").err == ""
    with Image.open("c.jpg") as picture:
        assert IptcImagePlugin.getiptcinfo(picture)[2, 116].decode() == "© 2020"


@pytest.mark.parametrize("ending", ["webp", "avif", "heic", "jxl"])
def test_iptc_becomes_xmp_where_that_is_all_there_is(convert, ending):
    with_iptc("a.jpg")
    convert("a.jpg", f"b.{ending}")
    convert(f"b.{ending}", "c.png")
    with Image.open("c.png") as picture:
        texts = {each.text for each in ElementTree.fromstring(picture.info["xmp"]).iter()}
    assert texts == {None, "Studio <Nord>", "© 2020"}
    assert "does not keep its IPTC" in convert("a.jpg", "b.bmp").err


@pytest.mark.parametrize("ending", ["avif", "heic", "jxl"])
def test_exif_is_kept_as_pillow_reads_it(convert, ending):
    if ending == "jxl":
        pytest.importorskip("pillow_jxl")
    pillow_heif.register_heif_opener()
    exif = Image.Exif()
    exif[33432] = "Studio Nord"
    Image.fromarray(RGB).save("a.jpg", exif=exif)
    assert convert("a.jpg", f"b.{ending}").err == ""
    with Image.open(f"b.{ending}") as picture:
        assert picture.getexif()[33432] == "Studio Nord"
    assert "does not keep its copyright" in convert("a.jpg", "b.ppm").err


def test_a_scan_keeps_its_resolution_or_says_so(convert):
    Image.fromarray(RGB).save("a.png", dpi=(600, 1200))
    convert("a.png", "b.jp2")
    convert("b.jp2", "c.tif")
    for name in ("b.jp2", "c.tif"):
        with Image.open(name) as picture:
            assert_allclose(np.array(picture.info["dpi"], float), (600, 1200), 1e-4)
    assert "does not keep its resolution" in convert("a.png", "b.webp").err


def test_exr_has_premultiplied_alpha(convert):
    Image.fromarray(np.array([[[255, 255, 255, 51], [255, 0, 0, 0]]], "u1")).save("a.png")
    convert("a.png", "b.exr", version=4)
    with OpenEXR.File("b.exr") as file:
        assert_allclose(file.channels()["RGBA"].pixels, [[[0.2] * 4, [0] * 4]], atol=1e-5)
    convert("b.exr", "c.png", version=4)
    assert_allclose(imagecodecs.imread("c.png")[0, 0], [65535, 65535, 65535, 13107], atol=1)


def test_the_rest_of_an_exr_file_is_kept_or_named(convert):
    planes = np.random.default_rng(0).random((6, 16, 24), "f4")
    window, frame = np.array([[30, 40], [53, 55]], "i4"), np.array([[0, 0], [99, 79]], "i4")
    boxes = {"dataWindow": tuple(window), "displayWindow": tuple(frame)}
    beauty = dict(zip([*"RGBZ"], planes, strict=False)) | {"A": np.float32(planes[4] > 0.5) / 2}
    parts = [
        OpenEXR.Part(boxes | {"shot": "b7"}, beauty, "main"),
        OpenEXR.Part(dict(boxes), {"id": planes[5]}, "ids"),
    ]
    OpenEXR.File(parts).write("a.exr")
    assert convert("a.exr", "b.exr", version=4).err == ""
    with OpenEXR.File("b.exr", separate_channels=True) as file:
        assert np.array_equal(
            [*(file.channels(0)[n].pixels for n in "RGBZ"), file.channels(1)["id"].pixels],
            planes[[0, 1, 2, 3, 5]],
        )
        assert np.array_equal([file.header(0)[key] for key in boxes], [window, frame])
        assert file.header(0)["shot"] == "b7"
    said = " ".join(convert("a.exr", "b.tif").err.split())
    assert all(words in said for words in ("main Z, ids id", "place in the frame", "shot"))
    assert np.array_equal(imdiffuse.read("a.exr", series=2).data, planes[5])


def test_exr_in_luminance_and_chroma_has_its_colours():
    luminance = np.float32(LIGHT @ [0.2126, 0.7152, 0.0722])
    chroma = {name: np.float32(LIGHT[..., n] / luminance - 1) for name, n in (("RY", 0), ("BY", 2))}
    OpenEXR.File({}, {"Y": luminance, **chroma}).write("a.exr")
    # The library reads subsampled channels, but cannot write them.
    halved = SimpleNamespace(pixels=np.array([[0.0, 4], [8, 4]]), xSampling=2, ySampling=2)
    assert exr._plane(halved, (3, 4)).tolist() == [[0, 2, 4, 4], [4, 4, 4, 4], [8, 6, 4, 4]]
    assert_allclose(imdiffuse.read("a.exr").data[16::32, 16::32], LIGHT[::32, ::32], atol=1e-3)


def _saved(name, **settings):
    content = io.BytesIO()
    content.name = name
    pillow_heif.register_heif_opener()
    Image.fromarray(RGB).save(content, **settings)
    return content.getvalue()


def _webp():
    content = _saved("a.webp", xmp=b"<a/>") + b"news\2\0\0\0ab"
    return content[:4] + (len(content) - 8).to_bytes(4, "little") + content[8:]


def _tiff():
    tifffile.imwrite(content := io.BytesIO(), RGB, extratags=[(60001, "s", 0, "news")])
    return content.getvalue()


BOX = b"\0\0\0\x0anewsab"
UNFORESEEN = {
    "png": lambda: colours.png_with(RGB, b"neWs", b"ab"),
    "jpg": lambda: _saved("a.jpg", extra=b"\xff\xe7\0\x07news\0"),
    "webp": _webp,
    "tif": _tiff,
    "avif": lambda: _saved("a.avif") + BOX,
    "heic": lambda: _saved("a.heic") + BOX,
    "jp2": lambda: _saved("a.jp2") + BOX,
    "jxl": lambda: imagecodecs.jpegxl_encode(RGB, usecontainer=True) + BOX,
    "hdr": lambda: imagecodecs.rgbe_encode(np.float32(RGB)).replace(b"FORMAT", b"NEWS=2\nFORMAT"),
}


@pytest.mark.parametrize("ending", UNFORESEEN)
def test_what_nobody_foresaw_is_named(convert, ending):
    Path(f"a.{ending}").write_bytes(UNFORESEEN[ending]())
    assert ("60001" if ending == "tif" else "news") in convert(f"a.{ending}", "b.tif").err.lower()


def test_alpha_in_half_floats_keeps_its_levels(convert):
    alpha = np.linspace(0, 1, 64, dtype="f2").reshape(8, 8)
    tifffile.imwrite("a.tif", np.dstack([alpha] * 4), photometric="rgb", extrasamples=[2])
    convert("a.tif", "b.png")
    assert_allclose(imagecodecs.imread("b.png")[..., 3], 65535 * alpha.astype(float), atol=0.51)


def with_segment(name, marker, body, **settings):
    Image.fromarray(RGB).save(name, **settings)
    content = Path(name).read_bytes()
    segment = bytes([0xFF, marker]) + (len(body) + 2).to_bytes(2) + body
    Path(name).write_bytes(content[:2] + segment + content[2:])


def test_a_misnumbered_profile_is_kept_and_a_damaged_one_named(convert):
    profile = imagecodecs.cms_profile("adobergb")
    with_segment("a.jpg", 0xE2, b"ICC_PROFILE\0\0\0" + profile)
    convert("a.jpg", "b.png")
    with Image.open("b.png") as picture:
        assert picture.info["icc_profile"] == profile
    with_segment("a.jpg", 0xE2, b"ICC_PROFILE\0\1\2" + profile[:200])
    assert "profile is damaged" in convert("a.jpg", "b.png").err


def test_extended_xmp_is_kept_or_named(convert):
    body = b"http://ns.adobe.com/xmp/extension/\0" + bytes(40) + b"a depth map"
    with_segment("a.jpg", 0xE1, body, xmp=b"<x:xmpmeta/>")
    assert convert("a.jpg", "b.jpg").err == ""
    assert body in Path("b.jpg").read_bytes()
    assert "extended XMP" in convert("a.jpg", "b.png").err


def test_cmyk_in_jpeg_2000_is_converted(convert):
    inks = np.dstack([255 - RGB, np.zeros_like(RGB[..., 0])])
    encoded = bytes(imagecodecs.jpeg2k_encode(inks, reversible=True, codecformat="jp2"))
    Path("a.jp2").write_bytes(re.sub(b"(?s)colr\1.{6}", b"colr\1\0\0\0\0\0\x0c", encoded))
    assert "CMYK" in convert("a.jp2", "b.png").err
    assert np.array_equal(imagecodecs.imread("b.png"), RGB)


def test_the_size_of_a_radiance_file_may_be_padded():
    encoded = bytes(imagecodecs.rgbe_encode(RGB.astype("f4")))
    Path("a.hdr").write_bytes(encoded.replace(b"-Y ", b"-Y    ", 1).replace(b"+X ", b"+X   ", 1))
    assert np.array_equal(imdiffuse.read("a.hdr").data, imagecodecs.rgbe_decode(encoded))


def test_a_picture_of_floats_has_its_white_at_1(convert):
    values = np.linspace(0.5, 1.01, 64, dtype="f4").reshape(8, 8)
    grey = light.profile_of(light.SRGB, 1)
    tifffile.imwrite("a.tif", values, iccprofile=grey)
    convert("a.tif", "b.png", version=4)
    assert_allclose(imagecodecs.imread("b.png"), 65535 * values.clip(0, 1), atol=1)


def test_negative_light_is_named_when_it_is_clipped(convert):
    OpenEXR.File({}, {"Y": np.linspace(-0.5, 1, 64, dtype="f4").reshape(8, 8)}).write("a.exr")
    assert "down to -0.5" in convert("a.exr", "b.png", version=4).err
    assert convert("a.exr", "b.exr", version=4).err == ""


@pytest.mark.parametrize("ending", ["tif", "png", "jpg"])
def test_a_name_in_a_tiff_keeps_its_bytes(convert, ending):
    tifffile.imwrite("a.tif", RGB, extratags=[(315, "s", 0, "Bjørn".encode())])
    convert("a.tif", f"b.{ending}")
    assert "Bjørn".encode() in Path(f"b.{ending}").read_bytes()


def test_exif_that_is_too_long_for_jpeg_loses_only_its_maker_note(convert):
    exif = Image.Exif()
    exif[271], exif[34665] = "Maker", {37500: bytes(70_000), 42036: "Lens"}
    Image.fromarray(RGB).save("a.png", exif=exif)
    assert "the maker's note in its EXIF" in convert("a.png", "b.jpg").err
    with Image.open("b.jpg") as picture:
        assert (picture.getexif()[271], picture.getexif().get_ifd(34665)) == (
            "Maker",
            {42036: "Lens"},
        )


def test_a_motion_photo_no_longer_claims_its_video(convert):
    Image.fromarray(RGB).save("a.jpg", xmp=b'<rdf:Description GCamera:MotionPhoto="1"/>')
    assert "video" in convert("a.jpg", "b.jpg").err
    assert b'MotionPhoto="0"' in Path("b.jpg").read_bytes()
