"""Files keep their values, holes, geometry and time, as independent readers see them.

Where they cannot, the run must say so.
"""

import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pydicom
import pytest
import rasterio
import SimpleITK as sitk
import tifffile
import xarray
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from PIL import Image

import imdiffuse
from imdiffuse.runner._cli import status

pytestmark = pytest.mark.filterwarnings("ignore")
MARK = 77


def run(source, target, stages="[]", *more):
    Path("job.yaml").write_text(f"{{version: 3, stages: {stages}}}")
    return status(["run", "job.yaml", str(source), "-o", target, *more])


def by_rasterio(stored, slope, offset, holes):
    shape = {"height": stored.shape[0], "width": stored.shape[1], "count": 1}
    with rasterio.open(
        "in.tif", "w", dtype=stored.dtype, nodata=MARK if holes else None, **shape
    ) as file:
        file.write(stored, 1)
        file.scales, file.offsets = [slope], [offset]
    return "in.tif"


def by_astropy(stored, slope, offset, holes):
    unit = fits.PrimaryHDU(stored)
    if stored.dtype.kind == "f":
        unit.data = np.where(stored == MARK, np.nan, stored)
    unit.header.update(
        {"BSCALE": slope, "BZERO": offset}
        | ({"BLANK": MARK} if holes and stored.dtype.kind != "f" else {})
    )
    unit.writeto("in.fits", overwrite=True)
    return "in.fits"


def by_xarray(stored, slope, offset, holes):
    values = np.where(stored == MARK, np.nan, stored * float(slope) + offset)
    coding = {
        "dtype": stored.dtype,
        "scale_factor": slope,
        "add_offset": offset,
        "_FillValue": MARK,
    }
    own = xarray.Dataset({"u": (("y", "x"), values)})
    own.to_zarr("in.zarr", mode="w", zarr_format=3, consolidated=False, encoding={"u": coding})
    return "in.zarr/u"


def by_pydicom(stored, slope, offset, holes):
    data = pydicom.examples.ct
    data.set_pixel_data(stored.astype("i2"), "MONOCHROME2", 16)
    data.RescaleSlope, data.RescaleIntercept, data.PixelPaddingValue = slope, offset, MARK
    data.save_as("in.dcm")
    return "in.dcm"


def physical(name):
    """With NaN at the holes."""
    if name.endswith(".tif"):
        with rasterio.open(name) as file:
            return (
                file.read(1, masked=True).astype(float).filled(np.nan) * file.scales[0]
                + file.offsets[0]
            )
    if name.endswith(".fits"):
        return fits.getdata(name).astype(float)
    if name.endswith(".dcm"):
        data = pydicom.dcmread(name)
        values = pydicom.pixels.apply_modality_lut(data.pixel_array, data)
        return np.where(data.pixel_array == data.get("PixelPaddingValue"), np.nan, values)
    if name.endswith(".zarr"):
        Path("set.zarr/zarr.json").write_text('{"zarr_format": 3, "node_type": "group"}')
        return xarray.open_zarr("set.zarr", consolidated=False)["out.zarr"].to_numpy()
    if name.endswith(".nii"):
        return nibabel.load(name).get_fdata().T.squeeze()
    return sitk.GetArrayFromImage(sitk.ReadImage(name)).squeeze().astype(float)


@pytest.mark.parametrize(
    "target", ["o.tif", "o.fits", "o.dcm", "o.nii", "o.mha", "o.nrrd", "set.zarr/out.zarr"]
)
@pytest.mark.parametrize("writer", [by_rasterio, by_astropy, by_xarray, by_pydicom])
@settings(max_examples=6)
@given(
    dtype=st.sampled_from(["u1", "i2", "f4"]),
    scaling=st.sampled_from([(1.0, 0.0), (0.25, -50.0), (2.0, 1000.0)]),
    holes=st.booleans(),
)
def test_values_and_holes(capsys, writer, target, dtype, scaling, holes):
    """Each side of a row of holes is flat, so a blur changes nothing unless a hole leaks."""
    stored = np.repeat([[20] * 9 + [MARK if holes else 20] * 9 + [120 if holes else 20] * 9], 16, 0)
    shutil.rmtree("set.zarr", ignore_errors=True)
    assert (
        run(writer(stored.astype(dtype), *scaling, holes), target, "[{stage: presmooth, sigma: 1}]")
        == 0
    )
    found, known = physical(target), stored != MARK
    assert_allclose(found[known], (stored * scaling[0] + scaling[1])[known], rtol=1e-4, atol=0.01)
    said = capsys.readouterr().err
    assert np.isnan(found[~known]).all() or "which value is a hole" in said


def interval_of(name):
    if name.endswith(".ome.tif"):
        return tifffile.xml2dict(tifffile.TiffFile(name).ome_metadata)["OME"]["Image"]["Pixels"][
            "TimeIncrement"
        ]
    if name.endswith(".tif"):
        return tifffile.TiffFile(name).imagej_metadata["finterval"]
    if name.endswith(".zarr"):
        import ngff_zarr

        return ngff_zarr.from_ngff_zarr(name).images[0].scale["t"]
    return sitk.ReadImage(name).GetSpacing()[3]


TIMED = ["a.tif", "a.ome.tif", "a.ome.zarr", "a.nii", "a.mha"]


@pytest.mark.parametrize("first", TIMED)
def test_the_time_between_frames(capsys, first):
    timing = {"axes": "TZYX", "finterval": 2500, "tunit": "ms"}
    tifffile.imwrite("in.tif", np.ones((3, 2, 16, 16), "u2"), imagej=True, metadata=timing)
    assert run("in.tif", f"x{first}") == 0
    for second in TIMED[1:]:
        assert run(f"x{first}", second) == 0
        assert interval_of(second) == 2.5
    assert "time between" not in capsys.readouterr().err
    assert run(f"x{first}", "a.npy") == 0
    assert "the time between frames" in capsys.readouterr().err


def test_the_times_of_planes():
    planes = {"DeltaT": [0.0, 1.0, 60.0], "PositionX": [12.5] * 3}
    stack = np.ones((3, 16, 16), "u2")
    tifffile.imwrite(
        "in.ome.tif", stack, photometric="minisblack", metadata={"axes": "TYX", "Plane": planes}
    )
    assert run("in.ome.tif", "o.ome.tif") == 0
    found = tifffile.xml2dict(tifffile.TiffFile("o.ome.tif").ome_metadata)["OME"]["Image"]["Pixels"]
    assert [own["DeltaT"] for own in found["Plane"]] == planes["DeltaT"]


@pytest.mark.parametrize("target", ["o.nii", "o.mha", "o.nrrd"])
@pytest.mark.parametrize(
    "cosines", [[1, 0, 0, 0, 1, 0], [0, 1, 0, 0, 0, -1], [0.6, 0.8, 0, 0, 0, -1]]
)
def test_one_slice_keeps_its_place(target, cosines):
    data = pydicom.examples.ct
    data.ImageOrientationPatient = cosines
    data.save_as("in.dcm")
    assert run("in.dcm", target) == 0
    before, after = sitk.ReadImage("in.dcm"), sitk.ReadImage(target)
    assert_allclose(
        after.TransformIndexToPhysicalPoint((3, 5, 1)),
        before.TransformIndexToPhysicalPoint((3, 5, 1)),
        atol=1e-3,
    )


def test_holes_that_are_no_one_value():
    indices = np.full((16, 16), 2, "u1")
    indices[0], indices[1] = 0, 1
    picture = Image.fromarray(indices)
    picture.putpalette([255, 0, 255, 0, 0, 0, 30, 90, 30])
    picture.save("palette.png")
    band = "<PAMRasterBand><NoDataValue>{}</NoDataValue></PAMRasterBand>"
    Path("palette.png.aux.xml").write_text(band.format(0))
    bands = np.where(indices[..., None] == 0, [-1, -9999], 100).astype("i2")
    tifffile.imwrite("bands.tif", bands, photometric="minisblack", planarconfig="contig")
    Path("bands.tif.aux.xml").write_text(band.format(-1) + band.format(-9999))
    lowest = -3.4028226550889045e38
    planet = np.where(indices == 0, lowest, 0.25).astype("f4")
    tifffile.imwrite("planet.tif", planet, extratags=[(42113, 2, 0, repr(lowest))])
    for name in ("palette.png", "bands.tif", "planet.tif"):
        assert np.array_equal(imdiffuse.read(name).mask, indices != 0)
    tiles = iter([np.ones((16, 16), "i2"), None])
    tifffile.imwrite(
        "sparse.tif",
        tiles,
        shape=(16, 32),
        dtype="i2",
        tile=(16, 16),
        extratags=[(42113, 2, 0, "-9.0")],
    )
    assert imdiffuse.read("sparse.tif").mask.sum() == 256


def test_bytes_of_mrc_that_imod_marks_as_unsigned():
    values = np.full((2, 8, 8), 200, "u1")
    mrcfile.write("in.mrc", values.view("i1"))
    with Path("in.mrc").open("r+b") as file:
        file.seek(152)
        file.write(np.array([1146047817, 0], "<i4").tobytes())
    assert np.array_equal(imdiffuse.read("in.mrc").data, values)


def test_a_fits_cube_of_unsigned_counts_keeps_its_header():
    cube = np.arange(3 * 16 * 16, dtype="u2").reshape(3, 16, 16) * 80
    fits.writeto("in.fits", cube, fits.Header({"OBJECT": "M31", "CTYPE3": "FREQ"}))
    assert imdiffuse.read("in.fits").axes == "CYX"
    assert run("in.fits", "o.fits") == 0
    assert np.array_equal(fits.getdata("o.fits"), cube)
    assert fits.getheader("o.fits")["OBJECT"] == "M31"


@pytest.mark.parametrize("samples", [1, 3])
def test_czi(samples):
    from pylibCZIrw import czi

    stack = np.random.default_rng(0).integers(0, 255, (2, 3, 16, 20, samples), "u1")
    with czi.create_czi("in.czi") as file:
        for c, z in np.ndindex(2, 3):
            file.write(np.ascontiguousarray(stack[c, z, ..., ::-1]), plane={"C": c, "Z": z, "T": 0})
        file.write_metadata(
            channel_names={0: "DAPI", 1: "GFP"}, scale_x=2e-7, scale_y=2e-7, scale_z=1e-6
        )
    image = imdiffuse.read("in.czi")
    assert np.array_equal(image.data, stack.squeeze())
    assert (image.axes[:4], image.channels, image.units) == ("CZYX", ("DAPI", "GFP"), "µm")
    assert_allclose(image.spacing, (1, 0.2, 0.2))


def test_camera_raw():
    mosaic = np.tile(np.array([[3000, 1000], [1000, 300]], "u2"), (32, 32))
    tags = [
        (33421, 3, 2, (2, 2)),
        (33422, 1, 4, bytes([0, 1, 1, 2])),
        (50706, 1, 4, bytes([1, 4, 0, 0])),
        (50717, 3, 1, 4095),
        (50728, 5, 3, (1, 1) * 3),
    ]
    tifffile.imwrite("in.dng", mosaic, photometric="cfa", extratags=tags, metadata=None)
    red, green, blue = imdiffuse.read("in.dng").data[32, 32]
    assert red > green > blue > 255


def test_slices_of_one_series_stay_one_series_and_keep_their_levels():
    Path("in").mkdir()
    for number, slope in enumerate((0.01, 10)):
        data = pydicom.examples.ct
        data.SOPInstanceUID, data.ImagePositionPatient = f"1.2.{number}", [0, 0, 5 * number]
        data.RescaleSlope, data.RescaleIntercept = slope, 0
        data.save_as(f"in/{number}.dcm")
    assert run("in/*", "out/") == run("in", "whole.dcm") == 0
    assert len({pydicom.dcmread(own).SeriesInstanceUID for own in Path("out").glob("*.dcm")}) == 1
    assert_allclose(physical("whole.dcm/00001.dcm"), physical("in/0.dcm"), atol=0.001)


def errors_of(path):
    said = subprocess.run(["dciodvfy", path], capture_output=True, text=True, errors="replace")
    return {line for line in said.stderr.splitlines() if line.startswith("Error")}


@pytest.mark.parametrize("name", ["ct", "mr", "rt_dose", "palette_color", "rgb_color", "floats"])
def test_written_dicom_adds_no_error(require, name):
    require(shutil.which("dciodvfy"), "dciodvfy is missing; install dicom3tools")
    np.save("in.npy", np.random.default_rng(0).random((16, 16), "f4"))
    source = "in.npy" if name == "floats" else str(pydicom.examples.get_path(name))
    assert run(source, "o.dcm", "[{stage: presmooth, sigma: 1}]") == 0
    assert errors_of("o.dcm") <= (set() if name == "floats" else errors_of(source))


def test_every_sample_raster_reads_as_gdal_does(samples):
    checked = 0
    for path in sorted((samples / "files").glob("r*/**/*.tif")):
        with rasterio.open(path) as file:
            plain = {own.name for own in file.colorinterp}.isdisjoint({"palette", "alpha"})
            if not plain or file.width * file.height > 4e6 or "complex" in file.dtypes[0]:
                continue
            expected = file.read(masked=True).astype(float).filled(np.nan)
        assert run(path, "o.tif") == 0
        with rasterio.open("o.tif") as file:
            found = file.read(masked=True).astype(float).filled(np.nan)
        # JPEG decoders differ a little.
        slack = 64 * (tifffile.TiffFile(path).pages[0].compression == 7)
        assert_allclose(found, expected, atol=slack, err_msg=str(path))
        checked += 1
    assert checked > 20


def test_every_sample_of_dicom_reads_as_pydicom_does_and_gains_no_error(samples, require):
    require(shutil.which("dciodvfy"), "dciodvfy is missing; install dicom3tools")
    checked = 0
    for path in sorted((samples / "files").glob("pydicom-data/**/*.dcm")):
        if path.stat().st_size > 1e6 or run(path, "o.dcm"):
            continue
        # One file has a malformed UID, which the output refers to.
        assert {own for own in errors_of("o.dcm") if "Illegal root" not in own} <= errors_of(
            path
        ), path
        header = pydicom.dcmread(path, force=True)
        if header.preamble and header.PhotometricInterpretation == "MONOCHROME2":
            with suppress(RuntimeError):  # pydicom lacks some decoders.
                assert_allclose(physical("o.dcm"), physical(str(path)), err_msg=str(path))
                checked += 1
    assert checked > 10
