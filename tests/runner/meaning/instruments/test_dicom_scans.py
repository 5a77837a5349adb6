"""Scans in DICOM keep their sizes, times, padding and tiles."""

from pathlib import Path

import nibabel
import numpy as np
import ome_types
import pydicom
import pytest
import tifffile
from numpy.testing import assert_allclose

import imdiffuse
from tests.runner.meaning.instruments.images import BLUR, VALUES

pytestmark = pytest.mark.filterwarnings("ignore")


def dicom(name, pixels, **tags):
    data = pydicom.examples.ct
    del data.PixelSpacing, data.PixelPaddingValue, data.RescaleSlope, data.RescaleIntercept
    data.set_pixel_data(pixels.astype("u2"), "MONOCHROME2", 16)
    data.update(tags)
    data.save_as(name)
    return data


def test_fmri_keeps_its_repetition_time(convert):
    Path("in").mkdir()
    for t, z in np.ndindex(2, 3):
        tags = {
            "TemporalPositionIdentifier": t + 1,
            "ImagePositionPatient": [0, 0, 3 * z],
            "PixelSpacing": [3, 3],
        }
        dicom(f"in/{t}{z}", VALUES[t, z], ScanningSequence="EP", RepetitionTime=2500, **tags)
    convert("in", "b.nii")
    assert nibabel.load("b.nii").header.get_zooms() == (3, 3, 3, 2.5)


@pytest.mark.parametrize("key", ["ImagePlanePixelSpacing", "NominalScannedPixelSpacing"])
def test_a_portal_image_and_a_scanned_film_keep_their_pixel_size(convert, key):
    dicom("a.dcm", VALUES[0, 0], **{key: [0.5, 0.25]})
    convert("a.dcm", "b.nii")
    assert nibabel.load("b.nii").header.get_zooms()[:2] == (0.25, 0.5)


def test_a_range_of_padding_stays_as_it_is(convert):
    values = VALUES[0, 0].copy()
    values[0] = range(24)
    data = dicom("a.dcm", values)
    data.add_new("PixelPaddingValue", "US", 0)
    data.add_new("PixelPaddingRangeLimit", "US", 30)
    data.save_as("a.dcm")
    convert("a.dcm", "b.dcm", BLUR)
    result = pydicom.dcmread("b.dcm")
    assert_allclose(result.pixel_array, imdiffuse.presmooth(values, 1, mask=values > 30), atol=0.51)
    assert (result.PixelPaddingValue, result.PixelPaddingRangeLimit) == (0, 30)


def test_the_tiles_of_a_slide_are_one_picture(convert):
    whole = np.block([[*row] for row in VALUES])
    dicom("a.dcm", VALUES.reshape(6, 16, 24), TotalPixelMatrixRows=30, TotalPixelMatrixColumns=70)
    convert("a.dcm", "b.dcm", BLUR)
    tiles = pydicom.dcmread("b.dcm").pixel_array.reshape(VALUES.shape)
    result = np.block([[*row] for row in tiles])[:30, :70]
    assert_allclose(result, imdiffuse.presmooth(whole[:30, :70], 1), atol=0.51)


def test_old_curves_and_empty_tables_stop_nothing(convert):
    empty = pydicom.Dataset()
    empty.LUTDescriptor = None
    data = dicom("a.dcm", VALUES[0, 0], ModalityLUTSequence=[empty])
    data.add_new(0x50003000, "OW", bytes(8))
    data.file_meta.TransferSyntaxUID = pydicom.uid.ImplicitVRLittleEndian
    data.save_as("a.dcm")
    assert convert("a.dcm", "b.dcm").err == ""
    assert np.array_equal(pydicom.dcmread("b.dcm").pixel_array, VALUES[0, 0])
    assert "Curve" in convert("a.dcm", "b.tif").err


def test_the_echoes_of_a_scan_are_no_time_points(convert):
    Path("in").mkdir()
    for echo in range(2):
        dicom(f"in/{echo}", VALUES[echo, 0], EchoTime=10 + echo, AcquisitionTime=f"12000{echo}")
    assert "echo times" in convert("in", "b.ome.tif").err
    assert ome_types.from_tiff("b.ome.tif").images[0].pixels.time_increment is None


def test_a_mosaic_of_united_imaging_is_a_volume(convert):
    mosaic = np.block([[*row] for row in VALUES])
    data = dicom("a.dcm", mosaic, ImageType=["ORIGINAL", "PRIMARY", "M", "VFRAME"])
    del data.ImagePositionPatient
    slices = [pydicom.Dataset() for _ in range(5)]
    for z, each in enumerate(slices):
        each.ImagePositionPatient = [7, 8, 20 - 4 * z]
    data.PixelSpacing = [2, 2]
    data.private_block(0x65, "Image Private Header", create=True).add_new(0x51, "SQ", slices)
    data.save_as("a.dcm")
    convert("a.dcm", "b.nii")
    volume = nibabel.load("b.nii")
    assert np.array_equal(volume.get_fdata().T, VALUES.reshape(6, 16, 24)[4::-1])
    assert_allclose(volume.affine[:3], [[-2, 0, 0, -7], [0, -2, 0, -8], [0, 0, 4, 4]])
    convert("a.dcm", "b.dcm")
    assert np.array_equal(pydicom.dcmread("b.dcm").pixel_array[:, :48], mosaic[:, :48])


def test_an_inverted_radiograph_is_inverted_after_its_table():
    table, curve = pydicom.Dataset(), np.arange(256, dtype="<u2") ** 2
    table.add_new("LUTDescriptor", "US", [256, 0, 16])
    table.add_new("LUTData", "OW", curve.tobytes())
    tags = {"PhotometricInterpretation": "MONOCHROME1", "ModalityLUTSequence": [table]}
    dicom("a.dcm", VALUES[0, 0], **tags)
    assert np.array_equal(imdiffuse.read("a.dcm").data, 255**2 - curve[VALUES[0, 0]])


def test_an_inverted_radiograph_says_so_in_another_format(convert):
    dicom("a.dcm", VALUES[0, 0], PhotometricInterpretation="MONOCHROME1")
    assert "inverted" in convert("a.dcm", "b.nii").err
    assert convert("a.dcm", "b.dcm").err == ""


def test_a_derived_enhanced_scan_names_the_tags_that_it_loses(convert):
    kind = pydicom.uid.EnhancedMRImageStorage
    dicom("a.dcm", VALUES[0, 0], SOPClassUID=kind, PulseSequenceName="FFE")
    assert "pulse sequence" in convert("a.dcm", "b.dcm").err
    assert "PulseSequenceName" not in pydicom.dcmread("b.dcm")
    assert "pulse sequence" not in convert("a.dcm", "b.nii").err


def test_a_palette_becomes_the_rgb_of_nifti(convert):
    data = pydicom.examples.palette_color
    convert(pydicom.examples.get_path("palette_color"), "b.nii")
    stored = np.asarray(nibabel.load("b.nii").dataobj)
    found = np.stack([stored[colour].T for colour in "RGB"], axis=-1)
    assert_allclose(found, pydicom.pixels.apply_color_lut(data.pixel_array, data) / 257, atol=0.51)
    tifffile.imwrite("a.tif", np.moveaxis(VALUES[0], 0, -1).astype("u2"))
    assert "its channels are colours" in convert("a.tif", "b.nii").err
