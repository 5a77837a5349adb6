"""What the pixels do not depend on is no reason to refuse a file, and is not lost in silence."""

import struct
import subprocess
import threading
import warnings
from pathlib import Path
from shutil import which

import imagecodecs
import nibabel
import nrrd
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
import tifffile
from PIL import Image

import imdiffuse
from imdiffuse.runner._formats.pictures.jpeg_xl_header import facts_of
from imdiffuse.runner._formats.quiet import without_warnings
from tests.runner.meaning.test_curves import BT709, RAMP, save_with_curve

pytestmark = pytest.mark.filterwarnings("ignore")

STACK = np.random.default_rng(0).integers(0, 256, (3, 4, 8, 8), "u1")


def said(result):
    return " ".join(result.err.split())


def test_a_jpeg_xl_file_is_read_though_its_jpeg_cannot_be_rebuilt(convert, require):
    require(which("cjxl"), "cjxl is missing; install libjxl-tools")
    pytest.importorskip("pillow_jxl")
    save_with_curve("a.jpg", BT709**1.1)
    subprocess.run(["cjxl", "a.jpg", "a.jxl"], check=True, capture_output=True)
    content = Path("a.jxl").read_bytes()
    start = content.index(b"jbrd") + 4
    Path("b.jxl").write_bytes(content[:start] + b"\xff" * 8 + content[start + 8 :])
    assert convert("b.jxl", "b.png").err == ""
    assert np.array_equal(Image.open("b.png"), imagecodecs.jpegxl_decode(content))
    assert Image.open("b.png").info["icc_profile"] == Image.open("a.jpg").info["icc_profile"]


def test_a_damaged_box_of_jpeg_xl_is_named(convert):
    content = imagecodecs.jpegxl_encode(RAMP, lossless=True, usecontainer=True)
    Path("a.jxl").write_bytes(content + struct.pack(">I", 20) + b"brobxml " + b"\xff" * 8)
    assert "its box xml could not be read" in said(convert("a.jxl", "b.png"))
    assert np.array_equal(Image.open("b.png"), RAMP)


def test_the_spot_colours_of_jpeg_xl_are_named(convert):
    """The encoder writes none, so the bit that says "plain alpha" gives way to a red ink."""
    pixels = np.dstack([RAMP, np.full((16, 16), 255, "u1")])
    stream = bytes(imagecodecs.jpegxl_encode(pixels, lossless=True, usecontainer=False))
    _, start, end = facts_of(stream).places
    bits = np.unpackbits(np.frombuffer(stream, "u1"), bitorder="little")
    ink = np.unpackbits(np.array([1, 0, 0, 1], "<f2").view("u1"), bitorder="little")
    # Not the usual channel; kind 2; and zeros for 8 bits, full size and no name.
    channel = [0, 0, 1, *[0] * 11, *ink]
    header = np.array([*bits[: start - 2], *channel, *bits[start - 1 : end + 3]], "u1")
    content = np.packbits(header, bitorder="little").tobytes() + stream[-(-(end + 3) // 8) :]
    Path("a.jxl").write_bytes(content)
    assert "spot colours" in said(convert("a.jxl", "b.png"))
    assert (np.asarray(Image.open("b.png")) == (255, 0, 0)).all()


@pytest.mark.parametrize(
    "content",
    [
        '<BinaryOnly MetadataFile="master.ome.tif" UUID="urn:uuid:2"/>',
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint8" SizeX="8" '
        'SizeY="8" SizeC="1" SizeZ="2" SizeT="1"><TiffData FirstZ="0" PlaneCount="1">'
        '<UUID FileName="master.ome.tif">urn:uuid:2</UUID></TiffData><TiffData FirstZ="1" '
        'PlaneCount="1"><UUID FileName="a.ome.tif">urn:uuid:1</UUID></TiffData></Pixels></Image>',
    ],
)
def test_a_file_that_is_parted_from_its_set_gives_its_own_planes(convert, content):
    namespace = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
    xml = f'<?xml version="1.0"?><OME xmlns="{namespace}" UUID="urn:uuid:1">{content}</OME>'
    tifffile.imwrite("a.ome.tif", STACK[0, 0], description=xml, metadata=None)
    assert "lacks master.ome.tif" in said(convert("a.ome.tif", "b.png"))
    assert np.array_equal(Image.open("b.png"), STACK[0, 0])


@pytest.mark.parametrize("ending", ["tif", "nrrd", "mha", "ome.zarr"])
def test_a_time_step_without_a_unit_is_kept_or_named(convert, ending):
    image = nibabel.Nifti1Image(STACK.T, np.eye(4))
    image.header.set_zooms((1, 1, 1, 2.5))
    image.to_filename("a.nii")
    assert "time step of 2.5" in said(convert("a.nii", f"b.{ending}"))
    assert convert("a.nii", "b.nii").err == ""
    assert nibabel.load("b.nii").header.get_zooms()[3] == 2.5


def test_a_spacing_without_a_unit_gets_none(convert):
    fields = {"space dimension": 3, "space directions": np.diag([0.5, 0.5, 2])}
    nrrd.write("a.nrrd", STACK[0].T, fields)
    assert convert("a.nrrd", "b.nii").err == ""
    header = nibabel.load("b.nii").header
    assert (header.get_zooms(), header.get_xyzt_units()[0]) == ((0.5, 0.5, 2), "unknown")
    for ending in ("mha", "mrc", "fits", "npy"):
        assert "no known unit" in said(convert("a.nrrd", f"b.{ending}"))


@pytest.mark.parametrize("is_signed", [0, 1])
def test_the_window_of_monochrome1_shows_the_same_greys(convert, is_signed):
    data = pydicom.examples.ct
    data.PhotometricInterpretation, data.PixelRepresentation = "MONOCHROME1", is_signed
    data.RescaleSlope, data.WindowCenter, data.WindowWidth = 2, 900, 800
    del data.PixelPaddingValue
    data.save_as("a.dcm")
    values = pydicom.pixels.apply_modality_lut(data.pixel_array, data)
    convert("a.dcm", "b.nii")
    image = nibabel.load("b.nii")
    low, high = image.header["cal_min"], image.header["cal_max"]
    greys = (image.get_fdata().squeeze().T - low) / (high - low)
    assert np.allclose(greys, 1 - (values - 500) / 800)


def test_a_malformed_pixel_spacing_is_named(convert):
    data = pydicom.examples.ct
    data.PixelSpacing = [0.2, 0, 0.2]
    data.save_as("a.dcm")
    assert "its pixel size could not be read" in said(convert("a.dcm", "b.nrrd"))
    assert sitk.ReadImage("b.nrrd").GetSpacing()[:2] == (1, 1)


def test_a_display_range_that_runs_backwards_is_named(convert):
    image = nibabel.Nifti1Image(STACK[0].T, np.eye(4))
    image.header["cal_min"], image.header["cal_max"] = 200, 20
    image.to_filename("a.nii")
    assert "display range" in said(convert("a.nii", "b.tif"))


def test_a_deep_heic_keeps_its_depth_without_a_notice(convert):
    heif = pytest.importorskip("pillow_heif")
    heif.encode(
        "RGB;16", (16, 16), (RAMP * np.uint16(257)).tobytes(), "a.heic", save_nclx_profile=True
    )
    assert "bits" not in convert("a.heic", "b.heic").err
    assert heif.open_heif("b.heic").info["bit_depth"] == 10


def test_no_warning_of_a_library_reaches_the_user():
    cut_short = b"Exif\0\0II*\0\x08\0\0\0\x05\0\x0f\x01"
    Image.fromarray(RAMP).save("a.jpg", exif=cut_short)
    with warnings.catch_warnings(record=True, action="always") as caught:
        imdiffuse.write("b.bmp", imdiffuse.read("a.jpg"))
    assert not caught


def test_other_threads_keep_their_warnings():
    with warnings.catch_warnings(record=True, action="always") as caught, without_warnings():
        warnings.warn("hidden", stacklevel=1)
        (thread := threading.Thread(target=warnings.warn, args=["shown"])).start()
        thread.join()
    assert [str(warning.message) for warning in caught] == ["shown"]


@pytest.mark.parametrize("ending", ["tif", "nii.gz"])
def test_every_series_gets_its_number_in_a_plain_name(convert, ending):
    tifffile.imwrite("a.tif", STACK[0, 0])
    tifffile.imwrite("a.tif", STACK[1, 0, :6], append=True)
    convert("a.tif", f"b.{ending}", input={"series": "all"})
    sizes = [sitk.ReadImage(f"b_s{number}.{ending}").GetSize() for number in (0, 1)]
    assert sizes == [(8, 8), (8, 6)]
