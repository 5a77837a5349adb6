"""Holes that are filled stop being holes in the file, and other pixels keep their bits."""

from pathlib import Path

import dask.array as da
import imageio.v3 as iio
import numpy as np
import pytest
import tifffile

from imdiffuse import load_pipeline, read, write
from imdiffuse.runner._cli import status
from tests import pictures

SCENE = pictures.scene(40, 50).clip(5, 250)
HOLES = np.zeros(SCENE.shape, bool)
HOLES[10:13, 5:40] = True


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def ran(name, stage="{stage: inpaint}", more=""):
        Path("job.yaml").write_text(
            f"{{version: 3, input: {{path: {name}, {more}}}, stages: [{stage}]}}"
        )
        return status(["run", "job.yaml", "-o", f"out{Path(name).suffix}"])

    return ran


@pytest.mark.parametrize(("dtype", "mark"), [("i2", -999), ("f4", -999), ("f8", np.nan), ("u1", 0)])
def test_nodata_is_filled(run, capsys, dtype, mark):
    image = np.where(HOLES, mark, SCENE / 1.0001).astype(dtype)
    tifffile.imwrite("in.tif", image, extratags=[(42113, "s", 0, str(mark))])
    assert run("in.tif") == 0
    assert "pixels filled: 105" in capsys.readouterr().out
    result = tifffile.imread("out.tif")
    assert np.array_equal(result[~HOLES], image[~HOLES])
    assert result[HOLES].min() >= 4


def test_transparent_pixels_become_opaque(run):
    iio.imwrite("in.png", np.dstack([SCENE * ~HOLES] * 3 + [255 * ~HOLES]).astype("u1"))
    assert run("in.png") == 0
    result = iio.imread("out.png")
    assert result[..., 3].min() == 255
    assert result[..., :3].min() >= 5


@pytest.mark.parametrize(
    ("stage", "more"),
    [("{stage: inpaint}", "mask: mask.png"), ("{stage: inpaint, holes: outliers}", "")],
)
def test_bright_defects_do_not_come_back_from_above_the_content(run, stage, more):
    image = np.random.default_rng(0).poisson(100, (99, 99)).astype("u2")
    image[20, 30] = 60000
    tifffile.imwrite("in.tif", image)
    iio.imwrite("mask.png", (255 * (image < 999)).astype("u1"))
    assert run("in.tif", stage + ", {stage: presmooth, sigma: 0.3}", f"range: content, {more}") == 0
    assert tifffile.imread("out.tif").max() < 200


def test_each_slice_may_be_filled_by_itself(run):
    volume = np.float32([np.where(HOLES, np.nan, z) for z in range(5)])
    tifffile.imwrite("in.tif", volume, metadata={"axes": "ZYX"})
    assert run("in.tif", "{stage: inpaint, slicewise: true}") == 0
    assert np.allclose(tifffile.imread("out.tif"), np.arange(5)[:, None, None])


def test_an_image_of_holes_is_an_error(run, capsys):
    tifffile.imwrite("in.tif", np.full((9, 9), np.nan, "f4"))
    assert run("in.tif") == 1
    assert "every pixel is a hole" in capsys.readouterr().err
    assert not Path("out.tif").exists()


def test_outliers_are_counted_and_chunks_give_the_same_bytes(run, capsys):
    image = np.random.default_rng(0).normal(0.3, 0.01, (130, 140))
    image[5::20, 4::20] = 0.9
    tifffile.imwrite("in.tif", image)
    assert run("in.tif", "{stage: inpaint, holes: outliers}") == 0
    assert "pixels replaced: 49" in capsys.readouterr().out
    result = tifffile.imread("out.tif")
    assert np.array_equal(result != image, image == 0.9)
    assert np.array_equal(
        load_pipeline("job.yaml").apply(da.from_array(image, 64)).compute(), result
    )


def test_a_time_point_that_is_all_holes_is_named(cli, config):
    frames = np.float32(pictures.scene(3, 20, 20))
    frames[1] = np.nan
    write("in.ome.tif", frames, axes="TYX")
    told = cli("run", config({"stage": "inpaint"}), "in.ome.tif", "-o", "out.tif", expect=1).err
    assert "T=1, " in told


def test_a_mask_may_be_a_jpeg(cli, config):
    mask = np.full((64, 64), 255, np.uint8)
    mask[30:34, 10:54] = mask[10:54, 20:23] = 0
    write("in.png", np.where(mask, 100, 255).astype(np.uint8))
    write("mask.jpg", mask, quality=80)
    cli("run", config({"stage": "inpaint"}, input={"mask": "mask.jpg"}), "in.png", "-o", "out.png")
    assert (read("out.png").data == 100).all()
