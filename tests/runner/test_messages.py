"""Checks that refuse neither too much nor too little, and errors that keep their cause."""

import json
import re
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
import zarr

import imdiffuse as im
from imdiffuse.cpu import _tiling as tiling
from imdiffuse.runner._cli import pipeline
from tests import marks, pictures, processes

AUTO = {"stage": "diffuse", "time": 2}
LUMA, BACK = {"stage": "convert_colour", "to": "luma"}, {"stage": "map_colour"}
TO_RGB = {"stage": "convert_colour", "source": "luma", "to": "rgb"}
GREY = pictures.scene(20, 22).astype(np.uint8)


def test_a_check_does_not_invent_the_images_values(cli, config):
    image, stage = GREY.astype("u2") * 257, {"stage": "tv_flow", "p": 2, "time": 26e6}
    np.save("a.npy", image[:6, :6])
    cli("validate", config(stage, input={"range": "native"}))
    cli("run", "job.yaml", "a.npy", "-o", "b.npy")
    assert np.array_equal(
        np.load("b.npy"), np.rint(im.tv_flow(image[:6, :6], 26e6, p=2, accuracy="fine"))
    )
    np.save("a.npy", GREY)
    assert (
        "over the limit of 10 million"
        in cli("run", "job.yaml", "a.npy", "-o", "b.npy", expect=1).err
    )
    assert "10 million" in cli("validate", config(stage), expect=2).err


@pytest.mark.parametrize(
    ("stages", "keys", "message"),
    [
        ([LUMA, TO_RGB, BACK], {}, "no longer luma"),
        ([LUMA, BACK, BACK], {}, "needs a convert_colour"),
        ([TO_RGB, TO_RGB], {}, "is not luma"),
        ([TO_RGB, {"stage": "enhance_contrast", "strength": 0.5}], {}, "works on grey images"),
        (
            [{"stage": "sharpen", "time": 1, "scheme": "adaptive"}],
            {"input": {"mask": "m.png"}},
            "without masked",
        ),
        ([], {"output": {"path": "{stem}.png", "dtype": "float32"}}, "PNG cannot hold float32"),
    ],
)
def test_validate_refuses_what_can_never_run(cli, config, stages, keys, message):
    assert message in cli("validate", config(*stages, **keys), expect=2).err


def test_a_version_1_file_that_ran_on_grey_images_still_does(convert):
    iio.imwrite("a.png", GREY)
    convert("a.png", "b.png", LUMA, TO_RGB, BACK)
    assert np.array_equal(iio.imread("b.png"), np.dstack([GREY] * 3))


def test_version_1_keeps_its_defaults_and_says_when_newer_ones_would_apply(convert):
    rgba = np.dstack([GREY, GREY, GREY, 255 * (GREY > 120)]).astype(np.uint8)
    iio.imwrite("grey.png", GREY)
    iio.imwrite("rgba.png", rgba)
    said = convert("grey.png", "b.png", {"stage": "denoise"}).err
    assert re.fullmatch(r"job\.yaml: note: with `version: 4`, denoise measures the noise.*\n", said)
    assert np.array_equal(iio.imread("b.png"), np.rint(im.denoise(GREY, model="tensor")))
    assert convert("grey.png", "b.png", {"stage": "denoise"}, version=2).err == said
    assert np.array_equal(iio.imread("b.png"), np.rint(im.denoise(GREY, model="trained")))
    assert convert("grey.png", "b.png", {"stage": "denoise"}, version=3).err.endswith(
        "finds more kinds of noise\n"
    )
    assert np.array_equal(
        iio.imread("b.png"), np.rint(im.denoise(GREY, estimator="legacy", accuracy="fine"))
    )
    assert "for a given noise" in convert("grey.png", "b.png", {"stage": "denoise", "noise": 3}).err
    for stage in ({"stage": "denoise", "model": "tensor"}, AUTO):
        assert convert("grey.png", "b.png", stage).err == ""
    assert "transparent pixels are masked" in convert("rgba.png", "b.png", AUTO).err
    assert (iio.imread("b.png") != rgba)[rgba[..., 3] == 0].any()
    assert convert("rgba.png", "b.png", AUTO, version=2).err == ""
    assert (iio.imread("b.png") == rgba)[rgba[..., 3] == 0].all()


def test_an_error_keeps_its_cause_and_debug_adds_the_traceback(cli, config):
    zarr.create_array("a.zarr", data=np.zeros((2, 3, 4)))
    im.register_stage("greedy", lambda image: np.empty(1 << 60, "u1"), reach=0)
    config({"stage": "greedy"}, input="a.zarr")
    for output in ("b.npy", "b.zarr"):
        said = cli("run", "job.yaml", "-o", output, expect=1).err
        assert re.search(
            r"job\.yaml:4: stages\.0 \(greedy\): .*not enough memory \(Unable to allocate", said
        )
        assert "Traceback" not in said
        assert "np.empty(1 << 60" in cli("run", "job.yaml", "-o", output, "--debug", expect=1).err
    assert "Traceback" in cli("run", "absent.yaml", "--debug", expect=2).err


def test_too_large_a_sigma_is_named(convert, monkeypatch):
    monkeypatch.setattr(tiling, "MAX_SCRATCH", 10**5)
    tiling.schedules.cache_clear()
    stage = {"stage": "diffuse_tensor", "time": 1, "rho": 200, "contrast": 1}
    np.save("a.npy", np.zeros((40, 40, 2), "u1"))
    said = convert("a.npy", "b.npy", stage, expect=1).err
    assert "stages.0 (diffuse_tensor)" in said
    assert "smaller sigma" in said
    assert "--jobs" not in said


def test_gpu_points_to_opencl(cli, config):
    assert "Did you mean 'opencl'" in cli("validate", config(device="gpu"), expect=2).err
    assert (
        "Did you mean 'opencl'" in cli("validate", config({**AUTO, "device": "cuda"}), expect=2).err
    )


@pytest.mark.parametrize(
    "setting",
    [
        "diffuse.scheme=explicit",
        "stages.0.stage=presmooth",
        "inptu.range=data",
        "input.rnage=data",
        "golden.tolerance=1",
    ],
)
def test_what_an_option_breaks_is_blamed_on_it(cli, config, setting):
    config({**AUTO, "step": 1})
    lines = cli(
        "run", "job.yaml", "a.png", "-o", "b.png", "--set", setting, expect=2
    ).err.splitlines()
    assert all(line.startswith(f"--set {setting}: ") for line in lines)


def test_what_the_file_breaks_is_not_blamed_on_an_option(cli, config):
    config({**AUTO, "sigma": -1})
    assert cli("run", "job.yaml", "--set", "diffuse.time=3", expect=2).err.startswith(
        "job.yaml:5: "
    )


def test_a_record_has_the_real_device_and_time_of_chunks(cli, config):
    zarr.create_array("a.zarr", data=pictures.scene(200, 200))
    config(
        {"stage": "tv_flow", "time": 200, "step": 1},
        {"stage": "presmooth", "sigma": 0.3},
        device="auto",
    )
    cli("run", "job.yaml", "a.zarr", "-o", "b.zarr", "--record", "r.json")
    (image,) = json.loads(Path("r.json").read_text())["images"]
    slow, quick = image["stages"]
    assert re.fullmatch(r"cpu|opencl:\d+", slow["device"])
    assert 0 < quick["seconds"] < slow["seconds"] < image["seconds"]


def test_a_resumed_record_keeps_the_stages_of_the_earlier_run(cli, config):
    iio.imwrite("a.png", GREY)
    entries = []
    for _ in range(2):
        cli("run", config(AUTO), "a.png", "-o", "b.png", "--record", "r.json", "--resume")
        entries += json.loads(Path("r.json").read_text())["images"]
    assert [entry.pop("status") for entry in entries] == ["done", "skipped"]
    assert entries[0] | {"seconds": 0} == entries[1] | {"seconds": 0}


@pytest.mark.parametrize("threads", [1, 2])
@marks.posix_only
def test_after_ctrl_c_the_record_has_every_file_that_was_written(config, threads):
    for number in range(12):
        iio.imwrite(f"{number:02}.png", GREY)
    trap = (
        "import os, pathlib, signal, time; rename = pathlib.Path.replace\n"
        "def trap(old, new):\n"
        "    rename(old, new)\n"
        "    if new.name == '02.png': os.kill(os.getpid(), signal.SIGINT); time.sleep(0.3)\n"
        f"pathlib.Path.replace = trap\n{processes.COMMAND[-1]}"
    )
    arguments = (
        "run",
        config(AUTO),
        "*.png",
        "-o",
        "out",
        "--record",
        "r.json",
        "--threads",
        threads,
    )
    done = processes.run([*processes.COMMAND[:-1], trap, *arguments])
    written = sorted(path.as_posix() for path in Path("out").iterdir())
    assert "out/02.png" in written
    assert [
        entry["output"] for entry in json.loads(Path("r.json").read_text())["images"]
    ] == written
    assert f"interrupted with {len(written)} of 12 images done; add --resume" in done.stderr


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("foreign", ["notes.txt", "labels/0"])
def test_a_store_with_a_foreign_file_is_not_replaced(convert, version, foreign):
    zarr.create_array("a.zarr", data=GREY, zarr_format=version)
    for _ in range(2):
        convert("a.zarr", "b.zarr")
    Path("b.zarr", foreign).parent.mkdir(exist_ok=True)
    Path("b.zarr", foreign).write_text("mine")
    assert f"it holds {foreign}" in convert("a.zarr", "b.zarr", expect=1).err
    assert Path("b.zarr", foreign).read_text() == "mine"


def test_data_that_fill_little_of_their_range_get_a_notice_where_it_matters(convert):
    tifffile.imwrite("a.tif", GREY.astype("u2") * 16)
    sharpen = {"stage": "sharpen", "time": 0.2}
    assert "fill under 1/16 of the range 0 to 65535" in convert("a.tif", "b.tif", sharpen).err
    assert convert("a.tif", "b.tif", AUTO).err == ""
    assert convert("a.tif", "b.tif", sharpen, input={"range": "content"}).err == ""
    with pytest.warns(UserWarning, match="set input.range to content"):
        im.load_pipeline({"version": 1, "stages": [sharpen]}).apply(GREY // 8)


def test_help_and_listings_fit_80_columns(cli):
    commands = [["--help"], ["presets"], ["stages"], ["stages", "sharpen"], ["devices"]]
    for arguments in commands + [[name, "--help"] for name in pipeline.commands]:
        lines = cli(*arguments).out.splitlines()
        assert max(map(len, lines)) <= 80
        assert not any(
            line.startswith("  ") and line.endswith("...")
            for line in lines
            if arguments == ["--help"]
        )


def test_version_1_keeps_the_fine_grid_of_max_gain(convert):
    iio.imwrite("a.png", GREY)
    slow = {"strength": 0.9, "radius": 20, "max_gain": 5}
    stage = {"stage": "enhance_contrast"} | slow
    for version, accuracy in ((1, "fine"), (2, "fast")):
        said = convert("a.png", "b.png", stage, version=version).err
        assert ("max_gain is faster" in said) == (version == 1)
        expected = im.enhance_contrast(GREY, **slow, accuracy=accuracy)
        assert np.array_equal(iio.imread("b.png"), np.rint(expected))
    for change in ({"accuracy": "fine"}, {"radius": 4}):
        assert convert("a.png", "b.png", stage | change).err == ""


@pytest.mark.parametrize(
    ("broken", "command"),
    [
        ("_batch.one_image.inspect", ["run", "denoise", "a.png", "-o", "b.png"]),
        ("_batch.tasks.plan_tasks", ["run", "denoise", "a.png", "-o", "b.png"]),
        ("_formats.probe", ["info", "a.png"]),
        ("_config.presets.names", ["presets"]),
    ],
)
def test_an_unexpected_error_is_called_ours_and_names_debug(broken, command, cli, monkeypatch):
    Path("a.png").touch()
    monkeypatch.setattr(f"imdiffuse.runner.{broken}", lambda *_, **__: {}["rgb"])
    said = cli(*command, expect=1).err
    assert "fault in imdiffuse" in said
    assert "KeyError: 'rgb'" in said
    assert "--debug" in said
    assert "Traceback" not in said
    assert "Traceback" in cli(*command, "--debug", expect=1).err
