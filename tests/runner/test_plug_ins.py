"""Stages from a script, and from a package that the test installs."""

import json
import subprocess
import sys
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import yaml
import zarr
from jsonschema import Draft202012Validator
from scipy import ndimage

import imdiffuse as im
from tests import pictures, processes

PACKAGE = Path(__file__).with_name("median_stage")
GREY = pictures.scene(40, 50)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-index", "--no-build-isolation"]
    subprocess.run([*pip, "--no-deps", "--target", folder, PACKAGE], check=True)
    return folder


def test_an_installed_stage_works_like_ours(site, config):
    def command(*arguments, expect=0):
        done = processes.run([*processes.COMMAND, *arguments], PYTHONPATH=str(site))
        assert done.returncode == expect, done.stderr
        return done.stdout + done.stderr

    config({"stage": "median", "size": 5}, input={"range": "native"})
    np.save("a.npy", GREY)
    zarr.create_array("a.zarr", data=GREY)
    assert "Take the median of a square" in command("stages")
    Draft202012Validator(json.loads(command("schema"))).validate(
        yaml.safe_load(Path("job.yaml").read_text())
    )
    wrong = command("validate", config({"stage": "median", "size": 0}, name="bad.yaml"), expect=2)
    assert "bad.yaml:4: stages.0: size must be a whole number >= 1" in wrong
    command("sweep", "job.yaml", "a.npy", "--vary", "median.size=3,7", "-o", "sheet.png")
    run = "run", "job.yaml", "a.npy", "a.zarr", "-o", "out/", "--resume", "--record", "r.json"
    assert "Wrote 2 images" in command(*run)
    for result in (np.load("out/a.npy"), zarr.open("out/a.zarr")[...]):
        assert np.array_equal(result, ndimage.median_filter(GREY, 5))
    assert json.loads(Path("r.json").read_text())["plug_ins"]["median"].startswith("1.0 ")
    assert "skipped 2 unchanged" in command(*run)
    module = site / "median_stage.py"
    module.write_text(module.read_text() + "\nraise ImportError('no licence')\n")
    assert "package median-stage cannot be loaded: ImportError: no licence" in command(
        *run, expect=2
    )
    module.write_text(module.read_text().replace("raise ", "# "))
    assert "Wrote 2 images" in command(*run)  # Its code has changed.


def staged(function, stage=None, **registration):
    im.register_stage("mine", function, **registration)
    stages = [{"stage": "mine", **(stage or {})}]
    return im.load_pipeline({"version": 2, "input": {"range": "native"}, "stages": stages})


def test_its_reach_lets_a_stage_run_in_chunks(device):
    def widest(image, size=3):
        return ndimage.maximum_filter(image, size)

    arguments, lazy = {"size": {"type": "integer"}}, da.from_array(GREY, 15)
    with_reach = staged(widest, {"size": 9}, arguments=arguments, reach=lambda size: size // 2)
    assert np.array_equal(with_reach.apply(lazy, device=device).compute(), widest(GREY, 9))
    with pytest.raises(ValueError, match="cannot be filtered in chunks"):
        staged(widest).apply(lazy)


def test_a_function_gets_what_it_has_parameters_for():
    rgb, seen = pictures.scene(8, 9, 3), []
    mask = pictures.noise(8, 9) > 60

    def together(image, channel_axis, spacing, mask):
        seen.append((image.shape, channel_axis, spacing, mask.tolist()))
        image += 1  # It has its own copy.
        return image

    result = staged(together).apply(rgb, mask=mask, spacing=(4, 2))
    assert seen == [((8, 9, 3), -1, (2, 1), mask.tolist())]
    assert np.array_equal(result, rgb + mask[..., None])
    apart = staged(
        lambda image, by: image - by, {"by": [1, 2, 3]}, arguments={"by": {"type": "number"}}
    )
    assert np.array_equal(apart.apply(rgb), rgb - np.float32([1, 2, 3]))
    with pytest.raises(ValueError, match="has no parameter `mask`"):
        apart.apply(rgb, mask=mask)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda image: image[1:], "must return real numbers of the shape"),
        (lambda image: None, "must return real numbers"),
        (lambda image: image * np.nan, "returned NaN"),
        (lambda image: {}["key"], r"stages\.0 \(mine\): KeyError: 'key'"),
    ],
)
def test_a_faulty_function_is_named(function, message):
    with pytest.raises(ValueError, match=message):
        staged(function).apply(GREY)


def test_bad_registrations_and_paths_to_import_are_refused():
    for name, registration, message in (
        ("diffuse", {}, "belongs to imdiffuse"),
        ("My Stage", {}, "in lower case"),
        ("mine", {"reach": -1}, "reach must be"),
        ("mine", {"arguments": {"sise": {}}}, "no parameter of the function"),
        ("mine", {"arguments": {"size": {"type": "whole"}}}, "no JSON Schema"),
    ):
        with pytest.raises(ValueError, match=message):
            im.register_stage(name, lambda image, size=1: image, **registration)
    with pytest.raises(ValueError, match="stage must be one of"):
        im.load_pipeline({"version": 2, "stages": [{"stage": "scipy.ndimage:median_filter"}]})


def test_parameters_are_found_from_the_signature():
    def shift(image, amount: float, twice=False, table=(1, 2)):
        return image + amount * table[twice]

    im.register_stage("shift", shift)
    stage = {"stage": "shift", "amount": 2, "twice": True}
    assert im.load_pipeline({"version": 3, "stages": [stage]}).apply([1.0, 256]).tolist() == [
        5,
        260,
    ]
    with pytest.raises(ValueError, match="amount"):
        im.load_pipeline({"version": 3, "stages": [{"stage": "shift"}]})
