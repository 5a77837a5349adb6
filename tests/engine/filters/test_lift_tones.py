from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import imdiffuse
from imdiffuse import lift_tones
from tests import pictures


def test_it_follows_its_curve(on):
    v = np.linspace(0, 1, 50)
    result = on(lift_tones)(100 + 50 * v, 6, value_range=(100, 150))
    assert_allclose(result, 100 + 50 * 6 * v / (1 + 5 * v), rtol=1e-6)


def test_metering_the_highlights_meets_its_goals_and_ignores_holes(on):
    lift_tones = partial(imdiffuse.lift_tones, metering="highlights")
    dark, mask = pictures.noise(40, 50) / 255 / 9, pictures.noise(40, 50, seed=1) > 150
    assert np.quantile(on(lift_tones)(dark), 0.75) == pytest.approx(0.55, abs=1e-3)
    assert np.quantile(on(lift_tones)(dark, mask=mask)[mask], 0.75) == pytest.approx(0.55, abs=1e-3)
    dark[:2] = 0.8
    assert on(lift_tones)(dark).max() == pytest.approx(0.94, abs=1e-3)
    assert np.array_equal(
        on(lift_tones)(pictures.noise(9, 9).astype("u1")), pictures.noise(9, 9).astype("u1")
    )


def test_a_dark_scene_gets_its_mean_tone_whatever_its_holes_hold(on):
    dark, mask = pictures.grey_photo() / 255 / 12, pictures.noise(400, 600) > 100
    assert on(lift_tones)(dark).mean() == pytest.approx(0.4, abs=0.003)
    assert on(lift_tones)(np.where(mask, dark, 1), mask=mask)[mask].mean() == pytest.approx(
        0.4, abs=0.005
    )


@pytest.mark.parametrize("rows", [4, 12, 40, 60])
@pytest.mark.parametrize("lamp", [0.8, 1])
def test_lamps_do_not_keep_a_night_scene_dark(rows, lamp):
    night = pictures.grey_photo() / 255 / 10
    night[:rows] = lamp
    assert np.median(lift_tones(night)[rows:]) > 4 * np.median(night[rows:])


def test_a_lit_subject_on_black_is_not_burnt_out():
    stage = np.full((100, 100), 0.002)
    stage[:30] = pictures.noise(30, 100) / 255 * 0.7
    assert np.quantile(lift_tones(stage)[:30], 0.7) < 0.92


def test_the_gain_follows_the_exposure_without_a_jump_and_leaves_a_good_one_alone():
    photo = pictures.grey_photo()[::4, ::4] / 255
    means = [lift_tones(photo * exposure).mean() for exposure in 0.98 ** np.arange(150)]
    assert abs(np.diff(means)).max() < 0.012
    assert np.array_equal(lift_tones(photo * 0.8), np.float32(photo * 0.8))
