"""Bayer mosaics are filtered by their colour sites, and camera raw is recognised."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from numpy.testing import assert_allclose
from PIL import Image

import imdiffuse
from tests.runner.meaning.instruments.images import BLUR, MOSAIC

pytestmark = pytest.mark.filterwarnings("ignore")


def by_sites(mosaic):
    result = np.empty_like(mosaic)
    for y, x in np.ndindex(2, 2):
        result[y::2, x::2] = np.rint(imdiffuse.presmooth(mosaic[y::2, x::2], 1))
    return result


def test_a_mosaic_is_filtered_by_its_sites(convert):
    fits.writeto("a.fits", MOSAIC, fits.Header({"BAYERPAT": "RGGB"}))
    cell = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2))]
    tifffile.imwrite("a.tif", MOSAIC, photometric="cfa", extratags=cell)
    Image.fromarray(MOSAIC).save("a.png")
    assert convert("a.fits", "b.fits", BLUR).err == convert("a.tif", "b.tif", BLUR).err == ""
    assert "set input.bayer" in convert("a.png", "b.png", BLUR).err
    assert convert("a.png", "b.png", BLUR, input={"bayer": True}).err == ""
    pipeline = imdiffuse.load_pipeline("job.yaml")
    results = fits.getdata("b.fits"), tifffile.imread("b.tif"), np.asarray(Image.open("b.png"))
    for result in (*results, pipeline.apply(MOSAIC)):
        # The odd row lacks two sites, so the last rows have another border.
        assert_allclose(result[:68], by_sites(MOSAIC)[:68], atol=1)
    assert fits.getval("b.fits", "BAYERPAT") == "RGGB"
    assert tifffile.TiffFile("b.tif").pages.first.tags[33422].value == b"\0\1\1\2"


def test_a_mosaic_has_a_mask_a_golden_and_a_difference(cli, config):
    fits.writeto("a.fits", MOSAIC, fits.Header({"BAYERPAT": "RGGB"}))
    np.save("mask.npy", np.indices(MOSAIC.shape)[1] >= 20)
    job = config(
        BLUR, input={"path": "a.fits", "mask": "mask.npy"}, output="b.fits", golden="g.tif"
    )
    cli("run", job, "--removed", "r.tif", "--compare", "sheet.png")
    cli("test", job, "--update")
    cli("test", job)
    assert np.array_equal(tifffile.imread("g.tif") + tifffile.imread("r.tif"), MOSAIC)
    assert not tifffile.imread("r.tif")[:, :20].any()


def test_camera_raw_is_known_under_any_ending(convert):
    cell = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2)), (50717, "H", 1, 4095)]
    camera = [(271, "s", 0, "Maker"), (272, "s", 0, "Model"), (50706, "B", 4, (1, 4, 0, 0))]
    with tifffile.TiffWriter("a.tif") as file:
        file.write(np.zeros((8, 12, 3), "u1"), subfiletype=1, subifds=1, extratags=camera)
        file.write(MOSAIC[:64], photometric="cfa", extratags=cell)
    assert imdiffuse.read("a.tif").data.shape == (64, 90, 3)
    Path("a.tif").rename("b.nrw")
    convert("b.nrw", "out/")
    assert tifffile.imread("out/b.tif").shape == (64, 90, 3)
