"""FITS files keep their headers, their orientation and the roles of their axes."""

import numpy as np
import pytest
from astropy import wcs
from astropy.io import fits
from numpy.testing import assert_allclose
from PIL import Image

import imdiffuse
from tests.runner.meaning.instruments.images import VALUES

pytestmark = pytest.mark.filterwarnings("ignore")


def test_fits_keeps_both_its_headers_when_its_axes_are_renamed(convert):
    first = fits.PrimaryHDU(header=fits.Header({"EXPTIME": 30, "OBJECT": "old"}))
    fits.HDUList([first, fits.ImageHDU(VALUES[0, :2], fits.Header({"OBJECT": "M31"}))]).writeto(
        "a.fits"
    )
    convert("a.fits", "b.fits", input={"axes": "TYX"})
    assert (fits.getval("b.fits", "EXPTIME"), fits.getval("b.fits", "OBJECT")) == (30, "M31")
    assert "EXPTIME" in convert("a.fits", "b.tif").err


@pytest.mark.parametrize(("order", "step"), [("BOTTOM-UP", -1), ("TOP-DOWN", 1), ("", 1)])
def test_fits_is_shown_the_right_way_up(convert, order, step):
    fits.writeto("a.fits", VALUES[0], fits.Header({"ROWORDER": order}))
    assert ("order of its rows" in convert("a.fits", "b.png").err) == (not order)
    assert np.array_equal(Image.open("b.png"), np.moveaxis(VALUES[0], 0, -1)[::step])
    convert("a.fits", "b.fits")
    assert np.array_equal(fits.getdata("b.fits"), VALUES[0])


@pytest.mark.parametrize(
    ("types", "axes"),
    [
        (["RA---TAN", "DEC--TAN", "AWAV", "TDB"], "TCYX"),
        (["RA---SIN", "DEC--SIN", "FREQ-LSR", "STOKES"], "BCYX"),
        (["ENER", "GLON-CAR", "GLAT-CAR", "UTC"], "TYXC"),
    ],
)
def test_fits_knows_spectra_and_time(types, axes):
    fits.writeto("a.fits", VALUES, fits.Header({f"CTYPE{n}": t for n, t in enumerate(types, 1)}))
    assert imdiffuse.read("a.fits").axes == axes


def test_fits_without_an_image_says_so(convert):
    fits.BinTableHDU.from_columns([fits.Column("a", "E", array=[1.0])]).writeto("a.fits")
    assert "only tables" in convert("a.fits", "b.tif", expect=1).err


def test_fits_keeps_the_tables_of_its_distortion(convert):
    system = wcs.WCS(naxis=2)
    shifts = VALUES[0, 0].astype("f4") / 99
    system.cpdis1 = system.cpdis2 = wcs.DistortionLookupTable(shifts, (1, 1), (1, 1), (1, 1))
    units = system.to_fits()
    units[0].data = VALUES[0, 0]
    units.writeto("a.fits")
    assert convert("a.fits", "b.fits").err == ""
    with fits.open("b.fits") as written:
        found = wcs.WCS(written[0].header, written).all_pix2world([[5, 6]], 0)
    assert_allclose(found, system.all_pix2world([[5, 6]], 0))
