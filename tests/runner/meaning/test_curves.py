"""A profile's curve reaches a format without profiles, or gets a notice."""

import io
import subprocess
from pathlib import Path
from shutil import which

import imagecodecs
import numpy as np
import pytest
from PIL import Image, ImageCms

import imdiffuse

pytestmark = pytest.mark.filterwarnings("ignore")

RAMP = np.arange(256, dtype="u1").reshape(16, 16, 1).repeat(3, axis=2)
SIGNAL = np.linspace(0, 1, 4096)
BT709 = np.where(SIGNAL < 0.081, SIGNAL / 4.5, ((SIGNAL + 0.099) / 1.099) ** (1 / 0.45))
#: CIE's lightness, which eciRGB has, and which no format has a name for.
LIGHTNESS = np.where(SIGNAL < 0.08, SIGNAL / 9.033, ((SIGNAL + 0.16) / 1.16) ** 3)


def save_with_curve(name, light, pixels=RAMP):
    profile = imagecodecs.cms_profile(
        "rgb",
        whitepoint=(0.3127, 0.329, 1),
        primaries=(0.64, 0.33, 1, 0.3, 0.6, 1, 0.15, 0.06, 1),
        transferfunction=np.rint(65535 * light).astype("u2"),
    )
    Image.fromarray(pixels).save(name, icc_profile=profile)
    return profile


def shown(profile):
    source, screen = ImageCms.ImageCmsProfile(io.BytesIO(profile)), ImageCms.createProfile("sRGB")
    return np.asarray(ImageCms.profileToProfile(Image.fromarray(RAMP), source, screen), int)


def test_the_curve_of_television_goes_through_jpeg_xl(convert, require):
    require(which("djxl"), "djxl is missing; install libjxl-tools")
    profile = save_with_curve("a.png", BT709)
    assert convert("a.png", "b.jxl").err == convert("b.jxl", "c.jpg").err == ""
    subprocess.run(["djxl", "b.jxl", "b.ppm", "--icc_out=b.icc"], check=True, capture_output=True)
    for written in (Path("b.icc").read_bytes(), Image.open("c.jpg").info["icc_profile"]):
        assert np.abs(shown(written) - shown(profile)).max() <= 1


def test_the_curve_of_television_is_converted_to_linear_light(convert):
    save_with_curve("a.png", BT709)
    convert("a.png", "b.hdr", version=4)
    light = imagecodecs.rgbe_decode(Path("b.hdr").read_bytes())
    assert np.allclose(light, np.interp(RAMP / 255, SIGNAL, BT709), 0.01, 1e-4)


@pytest.mark.parametrize("ending", ["jxl", "hdr", "pfm", "bmp"])
def test_a_curve_without_a_name_gets_a_notice(convert, ending):
    save_with_curve("a.png", LIGHTNESS)
    assert "details of its colour profile" in convert("a.png", f"b.{ending}", version=4).err


@pytest.mark.parametrize("light", [SIGNAL**2.2, SIGNAL**1.8, BT709])
def test_a_curve_with_a_name_gets_no_notice(convert, light):
    save_with_curve("a.png", light)
    assert convert("a.png", "b.jxl").err == ""


def test_a_profile_of_pq_is_recognised():
    root = SIGNAL ** (32 / 2523)
    light = (np.maximum(root - 107 / 128, 0) / (2413 / 128 - 2392 / 128 * root)) ** (16384 / 2610)
    save_with_curve("a.png", np.minimum(100 * light, 1))
    assert imdiffuse.read("a.png").encoding == "pq"


@pytest.mark.parametrize("bits", [8, 10, 12])
@pytest.mark.parametrize("transfer", [1, 13, 16])
def test_an_av1_stream_states_the_colours_if_its_container_does_not(convert, bits, transfer):
    pixels = RAMP if bits == 8 else RAMP.astype("u2")
    content = imagecodecs.avif_encode(
        pixels, 90, bitspersample=bits, primaries=9, transfer=transfer
    )
    Path("a.avif").write_bytes(bytes(content).replace(b"colrnclx", b"udesnclx"))
    assert "colour space" not in convert("a.avif", "b.avif").err
    assert b"nclx" + bytes([0, 9, 0, transfer]) in Path("b.avif").read_bytes()
