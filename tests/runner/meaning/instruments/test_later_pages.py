"""What a later page, slice or file says counts as much as what the first says."""

import json
from pathlib import Path

import nibabel
import numpy as np
import ome_types
import pydicom
import pytest
import tifffile
from PIL import Image

from tests.runner.meaning.instruments.images import VALUES

pytestmark = pytest.mark.filterwarnings("ignore")
PLANES = VALUES.reshape(6, 16, 24)


def ramp(*colour):
    return (np.outer(colour, np.arange(256)) * 257).astype("u2")


def write_pages(name, settings, description=None):
    with tifffile.TiffWriter(name, ome=False) as file:
        for at, each in enumerate(settings):
            text = None if at else description
            file.write(PLANES[at], metadata=None, **{"description": text} | each)


def ome_xml(channels=1, slices=1):
    sizes = f'SizeX="24" SizeY="16" SizeZ="{slices}" SizeC="{channels}" SizeT="1"'
    inside = "".join(f'<Channel ID="Channel:0:{c}"/>' for c in range(channels)) + "<TiffData/>"
    return (
        '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"><Image ID="Image:0">'
        f'<Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint8" {sizes}>{inside}</Pixels>'
        "</Image></OME>"
    )


def pixels_of(name):
    return ome_types.from_tiff(name).images[0].pixels


def test_ramp_palettes_of_a_microscope_become_channel_colours(convert):
    palettes = [{"colormap": ramp(0, 1, 0)}, {"colormap": ramp(0, 0, 1)}] * 3
    write_pages("a.ome.tif", palettes, ome_xml(2, 3))
    assert not convert("a.ome.tif", "b.ome.tif").err
    assert np.array_equal(tifffile.imread("b.ome.tif").reshape(PLANES.shape), PLANES)
    colours = [each.color.as_rgb_tuple()[:3] for each in pixels_of("b.ome.tif").channels]
    assert colours == [(0, 255, 0), (0, 0, 255)]


def test_each_page_gets_the_colours_of_its_own_palette(convert):
    write_pages("a.tif", [{"colormap": ramp(*colour)} for colour in np.eye(3, dtype=int)])
    convert("a.tif", "b.npy")
    with Image.open("a.tif") as picture:
        for at, page in enumerate(np.load("b.npy")):
            picture.seek(at)
            assert np.array_equal(page, picture.convert("RGB"))


@pytest.mark.parametrize(
    ("later", "words"),
    [
        ({"resolution": (50, 50)}, "differ in resolution"),
        ({"photometric": "miniswhite"}, "differ in colour model"),
        ({"extratags": [(274, "H", 1, 3)]}, "differ in orientation"),
        ({"extratags": [(64000, "d", 1, 0.5)]}, "64000"),
        ({"description": "exposure = 5"}, "descriptions of its pages"),
    ],
)
def test_what_only_a_later_page_says_is_named(convert, later, words):
    first = {"resolution": (300, 300)}
    write_pages("a.ome.tif", [first, first, first | later], ome_xml(slices=3))
    assert words in " ".join(convert("a.ome.tif", "b.ome.tif").err.split())


def test_files_of_a_sequence_that_differ_are_named(convert):
    Path("in").mkdir()
    for at in range(2):
        tifffile.imwrite(f"in/{at}.tif", PLANES[at], resolution=(300 + 300 * at,) * 2)
    assert "differ in pixel size" in convert("in", "b.tif", input={"sequence": "Z"}).err


def write_slices(*changes):
    Path("in").mkdir()
    for at, change in enumerate(changes):
        data = pydicom.Dataset()
        data.SOPClassUID, data.SOPInstanceUID = pydicom.uid.CTImageStorage, f"1.2.{at + 1}"
        data.set_pixel_data(change.pop("pixels", PLANES[at].astype("u2")), "MONOCHROME2", 16)
        data.update({"PixelSpacing": [1, 1], "ImagePositionPatient": [0, 0, at]} | change)
        data.save_as(f"in/{at}.dcm", enforce_file_format=True)


def test_slices_that_differ_in_size_are_named(convert):
    write_slices({}, {"PixelSpacing": [2, 2]})
    assert "differ in pixel size" in convert("in", "b.nii").err


def test_a_signed_slice_after_an_unsigned_one_keeps_its_values(convert):
    write_slices({}, {"pixels": -PLANES[1].astype("i2")})
    convert("in", "b.npy")
    assert np.array_equal(np.load("b.npy")[1], pydicom.dcmread("in/1.dcm").pixel_array)


def test_one_plane_keeps_its_thickness(convert):
    write_slices({"SliceThickness": 2.5})
    convert("in/0.dcm", "b.tif")
    with tifffile.TiffFile("b.tif") as file:
        assert file.imagej_metadata["spacing"] == 2.5
    convert("b.tif", "c.ome.tif")
    convert("c.ome.tif", "d.ome.tif")
    assert pixels_of("d.ome.tif").physical_size_z == 2.5
    convert("d.ome.tif", "e.nii")
    assert nibabel.load("e.nii").affine[2, 2] == 2.5


def records():
    for z, c in np.ndindex(3, 2):
        record = {"Channel": "AB"[c], "Exposure-ms": 10 + c, "ElapsedTime-ms": 100 * z + 20 * c}
        record |= {"ZPositionUm": 2 * z, "PixelSizeUm": 0.5, "Camera-Gain": 7}
        yield {"extratags": [(51123, "s", 0, json.dumps(record))]}


def test_micro_manager_keeps_what_it_says_of_each_plane(convert):
    write_pages("a.tif", records(), "ImageJ=1.5\nimages=6\nchannels=2\nslices=3\n")
    assert not convert("a.tif", "b.ome.tif").err
    pixels = pixels_of("b.ome.tif")
    assert [channel.name for channel in pixels.channels] == ["A", "B"]
    assert (pixels.physical_size_x, pixels.physical_size_z) == (0.5, 2)
    last = pixels.planes[-1]
    assert (last.exposure_time, last.delta_t, last.position_z) == (0.011, 0.22, 4)
    assert "exposure times" in " ".join(convert("a.tif", "b.nii").err.split())


def test_micro_manager_keeps_its_devices_in_ome(convert):
    write_pages("a.ome.tif", records(), ome_xml(2, 3))
    convert("a.ome.tif", "b.ome.tif")
    (comment,) = ome_types.from_tiff("b.ome.tif").structured_annotations
    assert "Camera-Gain" in comment.value


@pytest.mark.parametrize("counts", ["channels=6\nslices=6", "slices=4", "slices=9"])
def test_sound_pages_are_read_whatever_imagej_counts(convert, counts):
    write_pages("a.tif", [{}] * 6, f"ImageJ=1.11a\nimages=6\n{counts}\nspacing=0.4\n")
    assert "but it has 6" in " ".join(convert("a.tif", "b.tif").err.split())
    assert np.array_equal(tifffile.imread("b.tif"), PLANES)


@pytest.mark.parametrize("one_directory", [False, True])
@pytest.mark.parametrize("planes", [1, 2.5, 5])
def test_a_stack_that_is_cut_off_is_refused(convert, one_directory, planes):
    tifffile.imwrite("a.tif", PLANES, imagej=True, truncate=one_directory)
    with tifffile.TiffFile("a.tif") as file:
        end = file.pages.first.dataoffsets[0] + int(planes * PLANES[0].nbytes)
    Path("a.tif").write_bytes(Path("a.tif").read_bytes()[:end])
    assert "truncated" in convert("a.tif", "b.tif", expect=1).err


def test_an_imagej_composite_with_a_palette_keeps_its_mode_and_tables(convert):
    tables = np.uint8([np.outer(np.eye(3)[n], np.arange(256)) for n in (1, 0)])
    data = np.arange(2 * 8 * 9, dtype=np.uint8).reshape(2, 8, 9)
    tifffile.imwrite(
        "a.tif",
        data,
        colormap=tables[0].astype(np.uint16) * 256,
        description=tifffile.imagej_description(data.shape, "CYX", mode="composite"),
        extratags=tifffile.imagej_metadata_tag({"LUTs": [*tables]}, "<"),
        metadata=None,
    )
    assert convert("a.tif", "b.tif").err == ""
    with tifffile.TiffFile("b.tif") as file:
        assert file.imagej_metadata["mode"] == "composite"
        assert np.array_equal(file.imagej_metadata["LUTs"], tables)
        assert np.array_equal(file.asarray(), data)
