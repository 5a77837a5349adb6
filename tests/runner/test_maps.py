"""GeoTIFF holes and georeferences, judged by rasterio."""

from pathlib import Path

import numpy as np
import pytest
import rasterio

from tests import pictures

BLUR = {"stage": "presmooth", "sigma": 2}
VALID = np.indices((40, 48))[1] > 15
PLACE = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)}


def save(data, mask=None, internal=True, name="a.tif", driver="GTiff", **options):
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=internal),
        rasterio.open(name, "w", driver, 48, 40, 1, dtype=data.dtype, **PLACE, **options) as file,
    ):
        file.write(data, 1)
        if mask is not None:
            file.write_mask(mask)


WAYS = {
    "nodata": lambda: save(np.where(VALID, 2000, -9999).astype("f4"), nodata=-9999),
    "internal mask": lambda: save(np.where(VALID, 2000, 0).astype("u2"), VALID),
    "mask file": lambda: save(np.where(VALID, 2000, 0).astype("u2"), VALID, internal=False),
    "side-car nodata": lambda: save(
        np.where(VALID, 2000, 7).astype("u2"), nodata=7, profile="BASELINE"
    ),
    "LERC strips": lambda: save(
        np.where(VALID, 2000, np.nan).astype("f4"), nodata=np.nan, compress="lerc", blockysize=16
    ),
    "LERC tiles": lambda: save(
        np.where(VALID, 2000, np.nan).astype("f4"),
        nodata=np.nan,
        compress="lerc_deflate",
        tiled=True,
        blockxsize=32,
        blockysize=32,
    ),
}


@pytest.mark.parametrize("way", WAYS)
def test_holes_influence_nothing_and_stay_holes(convert, way):
    WAYS[way]()
    assert convert("a.tif", "b.tif", BLUR, input={"range": "native"}).err == ""
    with rasterio.open("b.tif") as file:
        assert np.array_equal(file.read_masks(1) > 0, VALID)
        assert np.allclose(file.read(1)[VALID], 2000)
        assert {"crs": file.crs, "transform": file.transform} == PLACE


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "int16", "float64"])
@pytest.mark.parametrize(
    ("hole", "nodata"), [(np.finfo("f4").min,) * 2, (-9999, -9999), (np.nan, None)]
)
@pytest.mark.parametrize("stages", [[], [BLUR]], ids=["converted", "filtered"])
def test_holes_and_only_holes_are_marked_in_another_type(convert, dtype, hole, nodata, stages):
    save(np.where(VALID, pictures.scene(40, 48), hole).astype("f4"), nodata=nodata)
    convert("a.tif", "b.tif", *stages, output={"dtype": dtype})
    with rasterio.open("b.tif") as file:
        assert np.array_equal((file.read_masks(1) > 0) & np.isfinite(file.read(1)), VALID)


def test_a_scale_goes_when_the_values_are_stretched(convert):
    save(np.full((40, 48), 5000, "u2"))
    with rasterio.open("a.tif", "r+") as file:
        file.scales = [1e-4]
    for dtype in ("uint16", "float32"):
        assert convert("a.tif", "b.tif", output={"dtype": dtype}).err == ""
        with rasterio.open("b.tif") as file:
            assert file.read(1) * file.scales[0] == pytest.approx(0.5)
    assert "lose their physical units" in convert("a.tif", "b.tif", output={"dtype": "uint8"}).err
    with rasterio.open("b.tif") as file:
        assert file.scales == (1,)


def test_a_world_file_follows_the_picture_and_what_is_lost_gets_a_notice(convert):
    Path("in").mkdir()
    save(pictures.scene(40, 48).astype("u1"), name="in/a.png", driver="PNG", worldfile="YES")
    assert convert("in", "out/{stem}.tif").err == ""
    with rasterio.open("out/a.tif") as file:
        assert {"crs": file.crs, "transform": file.transform} == PLACE
    WAYS["internal mask"]()
    assert "does not keep its georeference, or its mask of holes" in convert("a.tif", "b.png").err


@pytest.mark.parametrize(
    "preset", ["denoise", "enhance", "equalise", "sharpen", "cartoon", "low-light"]
)
def test_every_preset_runs_on_a_scene_with_holes(cli, preset):
    save(np.where(VALID, pictures.scene(40, 48) * 60, 0).astype("u2"), nodata=0)
    cli("run", preset, "a.tif", "-o", "b.tif")
    with rasterio.open("b.tif") as file:
        assert np.array_equal(file.read_masks(1) > 0, VALID)
