"""To accept new results, run the tests once with IMDIFFUSE_UPDATE_GOLDENS=1."""

import os

import imageio.v3 as iio
import numpy as np
import pytest
import yaml
from scipy import ndimage

from imdiffuse import convert_colour, load_pipeline
from imdiffuse.runner._cli import status
from imdiffuse.runner._config import presets
from tests import pictures

HERE = pictures.ROOT / "tests" / "pipelines"
EXAMPLE = pictures.ROOT / "configs" / "enhance.yaml"


def test_the_shipped_presets():
    expected = [
        "cartoon",
        "coherence",
        "denoise",
        "denoise-volume",
        "enhance",
        "equalise",
        "sharpen",
    ]
    assert presets.names() == expected


@pytest.mark.parametrize("name", presets.names())
def test_each_preset_gives_its_golden(name, device, tmp_path):
    source = HERE / {"denoise": "noisy.png", "denoise-volume": "volume.tif"}.get(name, "photo.png")
    config = yaml.safe_load(presets.text(name))
    config["input"] = {**config.get("input", {}), "path": str(source)}
    config["golden"] = str(HERE / "golden" / f"{name}{source.suffix}")
    (tmp_path / "preset.yaml").write_text(yaml.safe_dump(config))
    update = ["--update"] * bool(os.environ.get("IMDIFFUSE_UPDATE_GOLDENS"))
    assert status(["test", str(tmp_path / "preset.yaml"), "--device", device, *update]) == 0
    assert not np.array_equal(iio.imread(config["golden"]), iio.imread(source))


def test_the_example_gives_its_golden_exactly(device):
    example = yaml.safe_load(EXAMPLE.read_text())
    assert isinstance(example["golden"], str)  # So the tolerance is 0.
    assert example["stages"] == yaml.safe_load(presets.text("enhance"))["stages"]
    assert status(["test", str(EXAMPLE), "--device", device]) == 0


@pytest.mark.parametrize("name", ["enhance", "equalise"])
def test_hue_and_gamut_hold_on_saturated_colours(name, device):
    colours = pictures.noise(12, 12, 3) / 255
    colours -= colours.min(axis=2, keepdims=True)
    colours[::2] /= colours[::2].max(axis=2, keepdims=True)
    image = colours.repeat(6, 0).repeat(6, 1)
    result = load_pipeline(name).apply(image, device=device)
    assert 0 <= result.min() <= result.max() <= 1
    before, after = (a - convert_colour(a, "luma")[..., None] for a in (image, result))
    assert np.abs(np.cross(before, after)).max() < 1e-5
    assert (before * after).sum(axis=2).min() >= 0
    assert np.abs(result - image).max() > 0.05


def test_sharpen_steepens_a_blurred_photo():
    def edges(image):
        return np.percentile(np.abs(np.diff(convert_colour(image, "luma"))), 95)

    blurred = ndimage.gaussian_filter(pictures.photo(), (1, 1, 0))
    assert edges(load_pipeline("sharpen").apply(blurred)) > 1.1 * edges(blurred)
