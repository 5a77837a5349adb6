import numpy as np
import pytest
from numpy.testing import assert_allclose

from imdiffuse import remove_veil
from tests import pictures

RGB = {"channel_axis": -1, "value_range": (0, 255)}
LUMA = np.array([0.299, 0.587, 0.114])


def test_it_follows_its_formula(on):
    image, black = pictures.noise(20, 30, 3) / 8 + 0.01, np.array([5, 2, 4.5])
    above = np.maximum(image - black * np.minimum(black / image, 1) ** 2, 0)
    luma = above @ LUMA[:, None]
    expected = luma + (above - luma) * luma / (luma + black @ LUMA)
    assert_allclose(on(remove_veil)(image, black, **RGB), expected, atol=1e-4)
    shifted = on(remove_veil)(image[..., 0] - 50, 5, value_range=(-50, 205))
    assert_allclose(shifted + 50, above[..., 0], atol=1e-4)


def test_the_veil_that_clipped_noise_leaves_is_found_and_taken_off(on):
    light = np.maximum(pictures.photo() / 255 - 0.1, 0) * 20
    draws = np.random.default_rng(0).normal(size=(400, 1)) * (11, 5, 12)
    tones = np.linspace(0, 20, 50)
    means = np.maximum(tones[:, None, None] + draws - draws.mean(axis=0), 0).mean(axis=1)
    veiled = np.dstack([np.interp(light[..., c], tones, means[:, c]) for c in range(3)])
    black = light.max(axis=2) == 0
    assert np.ptp(veiled[black], axis=1).min() > 2
    result = on(remove_veil)(veiled, **RGB)
    assert result[black].max() < 0.8
    assert np.ptp(result[black], axis=1).max() < 0.1


def test_a_well_exposed_photo_and_a_dim_sunset_stay_as_they_are():
    assert np.array_equal(remove_veil(pictures.photo(), **RGB), pictures.photo())
    sunset = np.linspace(0.5, 1, 60)[:, None, None] * np.ones((60, 80, 1)) * (50, 24, 8)
    assert np.array_equal(remove_veil(sunset, **RGB), np.float32(sunset))
    dusk = remove_veil(np.linspace(0.05, 1, 60)[:, None, None] * np.float32([[[50, 24, 8]]]), **RGB)
    assert_allclose(dusk[-1, 0], (50, 24, 8), atol=1.5)


def test_a_black_frame_and_holes_do_not_hide_the_veil():
    dark = pictures.photo()[::4, ::4] / 20 + (4, 2, 4)
    expected = remove_veil(dark, **RGB)
    assert expected.min() < 1.2
    for filling in (0, np.nan):
        framed = np.pad(dark, [(10, 10), (0, 0), (0, 0)], constant_values=filling)
        assert np.array_equal(remove_veil(framed, **RGB)[10:-10], expected)


@pytest.mark.parametrize("black", [-1, "none", (1, 2), {"red": 1}, (1, 2, "3"), (1, 2, 3)])
def test_a_black_that_does_not_suit_a_grey_picture_is_refused(black):
    with pytest.raises(ValueError, match="black"):
        remove_veil(np.eye(4), black)
