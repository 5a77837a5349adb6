"""Files stored with a release still work. Add a folder for each new format; never edit one."""

import json
import shutil
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest

from imdiffuse import load_pipeline

RELEASES = sorted((Path(__file__).parent / "released").iterdir())
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def keys(value, path=""):
    """The path of every key in a JSON value."""
    items = enumerate(value) if isinstance(value, list) else ()
    for key, inner in value.items() if isinstance(value, dict) else items:
        yield f"{path}/{key}"
        yield from keys(inner, f"{path}/{key}")


def test_a_pipeline_still_gives_its_golden(release, cli, device):
    cli("test", release / "pipeline.yaml", "--device", device)


def test_the_pipeline_of_a_record_still_gives_the_golden(release, monkeypatch):
    monkeypatch.chdir(release)  # It names its model.
    pipeline = load_pipeline(json.loads((release / "record.json").read_text())["pipeline"])
    result = pipeline.apply(iio.imread(release / "input.png"))
    assert np.array_equal(result, iio.imread(release / "golden.png"))


def test_records_keep_their_keys_and_automatic_values(release, cli):
    shutil.copytree(release, ".", dirs_exist_ok=True)
    cli("run", "pipeline.yaml", "--record", "new.json")
    old, new = (json.loads(Path(name).read_text()) for name in ("record.json", "new.json"))
    assert set(keys(old)) <= set(keys(new))
    before, after = ([stage["chosen"] for stage in r["images"][0]["stages"]] for r in (old, new))
    assert before == after
