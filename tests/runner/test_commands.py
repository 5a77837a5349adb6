"""The smaller commands, and `sweep`."""

import json
import re
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile

import imdiffuse
from imdiffuse._run.plan import Plan
from imdiffuse.runner._config import presets
from imdiffuse.runner._stages.catalogue import BUILT_IN
from tests import pictures

STAGES = [
    {"stage": "presmooth", "sigma": 1},
    {"stage": "diffuse", "time": 2, "contrast": 5},
    {"stage": "sharpen", "time": 0.2},
]


def test_devices_lists_the_cpu_and_opencl(cli):
    assert [line.split()[0] for line in cli("devices").out.splitlines()][:2] == ["cpu", "opencl:0"]


def test_listings(cli):
    assert cli("--version").out == f"imdiffuse {imdiffuse.__version__}\n"
    assert json.loads(cli("schema").out)["required"] == ["version", "stages"]
    assert all(name in cli("presets").out for name in presets.names())
    assert all(name in cli("stages").out and cli("stages", name).out for name in BUILT_IN)
    assert "default perona_malik" in " ".join(cli("stages", "diffuse").out.split())
    assert "Did you mean 'diffuse'" in cli("stages", "difuse", expect=2).err
    assert "No such command" in cli("rnu", expect=2).err


def test_validate_reports_every_config(cli, config):
    good, bad = config(input="absent.png"), config({"stage": "diffuse"}, name="bad.yaml")
    assert cli("validate", good, "denoise").out == "job.yaml: valid\ndenoise: valid\n"
    assert len(cli("validate", bad, good, "absent.yaml", expect=2).err.splitlines()) == 2


@pytest.mark.parametrize("preset", presets.names())
def test_init_writes_a_config_that_runs_and_tests(cli, preset):
    cli("init", preset, "project")
    config = Path("project", f"{preset}.yaml")
    assert config.read_text(encoding="utf-8").startswith(
        "# yaml-language-server: $schema=pipeline.schema.json\n"
    )
    assert Path("project/pipeline.schema.json").read_text(encoding="utf-8") == cli("schema").out
    image = pictures.photo()[:30, :40]
    iio.imwrite("project/images/a.png", image)
    cli("run", config)
    # Some presets ask for floats, which a PNG does not hold.
    expected = np.rint(imdiffuse.load_pipeline(preset).apply(image).astype(float)).clip(0, 255)
    assert np.array_equal(iio.imread("project/out/a.png"), expected)
    cli("test", config, "--update")
    cli("test", config)
    with tifffile.TiffFile("project/golden/a.tif") as golden:
        assert golden.pages[0].compression == tifffile.COMPRESSION.ADOBE_DEFLATE


def test_init_overwrites_nothing(cli):
    Path("pipeline.schema.json").write_text("mine")
    cli("init")
    Path("enhance.yaml").write_text("mine")
    assert "exists already" in cli("init", expect=2).err
    assert (
        Path("enhance.yaml").read_text(encoding="utf-8")
        == Path("pipeline.schema.json").read_text()
        == "mine"
    )
    assert "Did you mean 'denoise'" in cli("init", "denoize", expect=2).err


def test_a_sweep_shows_each_variant_and_computes_shared_stages_once(cli, config, monkeypatch):
    image, runs, run = pictures.photo()[:200, :300], [], Plan.run
    iio.imwrite("a.png", image)
    monkeypatch.setattr(Plan, "run", lambda *arguments: runs.append(1) or run(*arguments))
    cli(
        "sweep",
        config(*STAGES),
        "a.png",
        "--vary",
        "stages.2.time=0.1,1",
        "--vary",
        "stages.1.contrast=2,4,8",
        "-o",
        "s.png",
    )
    assert len(runs) == 1 + 3 + 6
    last = [STAGES[0], {**STAGES[1], "contrast": 8}, {**STAGES[2], "time": 1}]
    sheet = iio.imread("s.png")
    assert sheet.shape[1] == 4 * 306 + 6
    assert np.array_equal(
        sheet[-206:-6, -306:-6],
        imdiffuse.load_pipeline({"version": 1, "stages": last}).apply(image),
    )
    assert sheet[-248:-206, -306:-6].min() < 100  # Its label.


def test_a_sweep_of_a_stack_shows_a_slice(cli, config):
    tifffile.imwrite(
        "a.tif", pictures.scene(2, 5, 20, 30).astype("u2"), imagej=True, metadata={"axes": "TZYX"}
    )
    cli("sweep", config(*STAGES, input="a.tif"), "--vary", "stages.1.scheme=fed,aos", "-o", "s.png")
    assert iio.imread("s.png")[-100:-10, -100:-10].std() > 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--vary", "stages.1.contrast=2,-4"], "--vary stages.1.contrast=-4: "),
        (["--vary", "time=1"], "name a stage's argument"),
        (["--vary", "stages.1.time=1"] * 3, "once or twice"),
        (["--vary", "stages.1.time=1", "-o", "a.png"], "overwrite the input"),
    ],
)
def test_sweep_refusals(cli, config, options, message):
    iio.imwrite("a.png", pictures.photo()[:9])
    assert message in cli("sweep", config(*STAGES), "a.png", "-o", "s.png", *options, expect=2).err


def test_the_order_of_a_sweep_does_not_matter(cli, config):
    image = pictures.scene(200, 200)
    image[90, 90] = np.nan
    np.save("a.npy", image)
    config({**STAGES[1], "sigma": 0}, STAGES[0], input={"range": "native"})
    tiles = []
    for values in ("0,8", "8,0"):
        cli("sweep", "job.yaml", "a.npy", "--vary", f"diffuse.time={values}", "-o", "s.png")
        sheet = iio.imread("s.png")[-206:-6]
        assert (sheet == (255, 0, 255)).all(axis=2).sum() == 3
        tiles.append([sheet[:, 212:412], sheet[:, 418:618]])
    assert np.array_equal(tiles[0], tiles[1][::-1])


def test_a_sweep_shows_a_crop_of_the_chosen_plane(cli, config):
    stack = pictures.scene(3, 2, 260, 300).astype("u1")
    tifffile.imwrite(
        "a.ome.tif", stack, metadata={"axes": "ZCYX", "Channel": {"Name": ["GFP", "DAPI"]}}
    )
    sweep = (
        "sweep",
        config(STAGES[0], input="a.ome.tif"),
        "--vary",
        "presmooth.sigma=2",
        "-o",
        "s.png",
    )
    cli(*sweep, "--crop", "20,40,270,200", "--at", "C=DAPI,Z=2")
    expected = np.rint(imdiffuse.presmooth(stack[:, 1], 2))[2, 40:240, 20:290]
    assert np.array_equal(iio.imread("s.png")[-206:-6, -276:-6, 0], expected)
    assert "Z goes from 0 to 2" in cli(*sweep, "--at", "Z=3", expect=2).err
    assert "outside the image" in cli(*sweep, "--crop", "300,0,5,5", expect=2).err


def test_a_sweep_of_a_large_picture_shows_its_detail(cli, config):
    image = np.zeros((1200, 2000), "u1")
    image[700:1100, 1500:1900] = pictures.noise(400, 400)
    iio.imwrite("a.png", image)
    said = cli(
        "sweep", config(STAGES[0]), "a.png", "--vary", "presmooth.sigma=1,2,3", "-o", "s.png"
    ).err
    left, top = map(int, re.search(r"--crop (\d+),(\d+),512,512", said).groups())
    assert image[top : top + 512, left : left + 512].sum() > 0.9 * image.sum()
    assert iio.imread("s.png").shape[1] < 2100


def test_info_says_what_is_read(cli):
    stack = pictures.scene(3, 2, 20, 30)
    stack[0, 0, :2] = np.nan
    metadata = {"axes": "ZCYX", "spacing": 2, "unit": "um"}
    tifffile.imwrite("a.tif", stack, imagej=True, resolution=(4, 4), metadata=metadata)
    done = cli("info", "a.tif", "gone.png", expect=1)
    facts = dict(line.split(None, 1) for line in done.out.splitlines()[1:])
    assert facts["axes"].startswith("ZCYX")
    assert (facts["shape"], facts["type"]) == ("3 x 2 x 20 x 30", "float32")
    assert facts["spacing"] == "Z=2, Y=0.25, X=0.25 µm"
    assert facts["values"] == f"{np.nanmin(stack):g} to {np.nanmax(stack):g}"
    assert facts["holes"] == "60 pixels, 1.7% (NaN or infinite)"
    assert done.err == "gone.png: there is no such file\n"
