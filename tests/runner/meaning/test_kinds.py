"""Files keep their values, holes, geometry and time, as independent readers see them.

Where a format cannot state one of them, and only there, the run must name the loss.
"""

import tempfile
from contextlib import chdir
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import imdiffuse
from imdiffuse.runner._cli import status
from tests.runner.meaning.readers import meaning_of
from tests.runner.meaning.writers import WRITERS

pytestmark = pytest.mark.filterwarnings("ignore")

#: What each output can state, by its own specification.
STATES = {
    "o.tif": "holes spacing interval map",
    "o.ome.tif": "spacing interval",
    "o.nii": "spacing origin directions interval",
    "o.mha": "spacing origin directions interval",
    "o.nrrd": "spacing origin directions interval",
    "o.mrc": "spacing origin",
    "o.fits": "holes spacing interval",
    "o.dcm": "holes spacing origin directions interval",
    "o.ome.zarr": "spacing origin interval",
    "set/o.zarr": "holes spacing interval",
}
WORDS = {
    "holes": "hole",
    "spacing": "pixel size",
    "origin": "origin",
    "directions": "orientation",
    "interval": "time between frames",
    "map": "georeference",
}


def lost(wanted, found):
    """The facts that differ."""
    lengths = dict(zip("TCZYX", wanted.values.shape, strict=True))
    long = [at for at, a in enumerate("XYZ") if lengths[a] > 1]

    def same(expected, actual, columns=..., slack=0):
        if expected is None or not np.isfinite(expected).all():
            return True
        if actual is None:
            return False
        return np.allclose(
            np.array(expected)[..., columns], np.array(actual)[..., columns], 1e-4, slack
        )

    sides = [a for a, h in wanted.spacing.items() if lengths[a] > 1 and np.isfinite(h)]
    upright = wanted.directions is None or same(wanted.directions, np.eye(3), long, 1e-4)
    at_zero = wanted.origin is None or not wanted.origin.any()
    kept = {
        "holes": np.isnan(found.values[np.isnan(wanted.values)]).all(),
        "spacing": all(same([wanted.spacing[a]], [found.spacing.get(a, 0)], 0) for a in sides),
        "origin": at_zero or same(wanted.origin, found.origin, slice(None), 1e-9),
        "directions": upright or same(wanted.directions, found.directions, long, 1e-4),
        "interval": lengths["T"] == 1
        or same([wanted.interval or np.nan], [found.interval or 0], 0),
        "map": wanted.on_map in (None, found.on_map),
    }
    return {fact for fact, holds in kept.items() if not holds}


def check(capsys, source, wanted, target, stages="[]", slack=0):
    """Whether the format could hold the image."""
    Path("job.yaml").write_text(f"{{version: 3, stages: {stages}}}")
    code = status(["run", "job.yaml", str(source), "-o", target])
    said = " ".join(capsys.readouterr().err.split())
    if code:
        assert "write .tif" in said or "write .nii" in said or "write .zarr" in said, said
        assert not target.endswith("o.tif"), said
        return False
    found = meaning_of(target)
    if "alpha" in said:
        found.values = found.values[:, : wanted.values.shape[1]]
    if "palette get 8 bits" in said:
        wanted = replace(wanted, values=np.rint(wanted.values / 257))
    assert found.values.shape == wanted.values.shape, (source, said)
    known = np.isfinite(wanted.values)
    largest = np.abs(wanted.values[known]).max(initial=0)
    slack += largest * (1e-4 if "rounded" in said else 1e-6)
    assert_allclose(
        found.values[known], wanted.values[known], 0, slack, err_msg=f"{source} {target} {said}"
    )
    for fact in lost(wanted, found):
        unmarked = fact == "holes" and ("mask of holes" in said or "alpha" in said)
        if unmarked:  # A mask or an alpha band is more than a value that marks holes.
            continue
        flat = fact == "origin" and target == "o.ome.zarr" and wanted.values.shape[2] == 1
        assert flat or fact not in STATES[target], (
            f"{fact}: {wanted.spacing} {found.spacing} {said}"
        )
        assert WORDS[fact] in said, f"{fact}: {said}"
    return True


def blurred(meaning):
    """Each time point of each channel by itself, around its holes."""
    values = meaning.values.copy()
    axes = [a for a, n in zip("ZYX", values.shape[2:], strict=True) if n > 1]
    spacing = np.array([meaning.spacing[a] for a in axes])
    for channel in (values[at].squeeze() for at in np.ndindex(values.shape[:2])):
        channel[...] = imdiffuse.presmooth(channel, 1, spacing=spacing / spacing.min())
    return replace(meaning, values=values)


@pytest.mark.parametrize("target", STATES)
@pytest.mark.parametrize("writer", WRITERS)
@settings(max_examples=8, phases=[Phase.generate], report_multiple_bugs=False)
@given(st.data())
def test_a_file_of_any_kind(capsys, tmp_path, writer, target, data):
    with chdir(tempfile.mkdtemp(dir=tmp_path)):
        source, wanted = writer(data.draw)
        if check(capsys, source, wanted, target) and wanted.linear:
            # Stored integers are rounded, and a step of theirs is at most 3.
            check(capsys, source, blurred(wanted), target, "[{stage: presmooth, sigma: 1}]", 1.5)


@pytest.mark.parametrize(
    "folder", ["mrcfile", "nibabel", "pydicom-data", "pynrrd", "rasterio", "rio-tiler"]
)
def test_every_sample_file(capsys, samples, tmp_path, folder):
    checked = 0
    for path in sorted((samples / "files" / folder).iterdir()):
        try:
            wanted = meaning_of(path)
        except Exception:  # Then there is nothing to compare with.
            continue
        if path.name in ("0.dcm", "1.dcm") or "too_short" in path.name:
            continue  # Mosaics have a test of their own, and the last is damaged.
        targets = [*STATES] if wanted.values.size < 5e5 else ["o.tif", "o.nii"]
        # ITK opens no image that has only one axis.
        for target in (name for name in targets if name != "o.mha" or wanted.values.shape[3] > 1):
            with tempfile.TemporaryDirectory(dir=tmp_path) as place, chdir(place):
                checked += check(capsys, path, wanted, target)
    assert checked > 40
