import numpy as np
import pytest
from numpy.testing import assert_allclose

from imdiffuse import lift_tones
from tests import pictures


def test_it_follows_its_curve(on):
    v = np.linspace(0, 1, 50)
    result = on(lift_tones)(100 + 50 * v, 6, value_range=(100, 150))
    assert_allclose(result, 100 + 50 * 6 * v / (1 + 5 * v), rtol=1e-6)


def test_the_automatic_gain_meets_its_goals_and_ignores_holes(on):
    dark, mask = pictures.noise(40, 50) / 255 / 9, pictures.noise(40, 50, seed=1) > 150
    assert np.quantile(on(lift_tones)(dark), 0.75) == pytest.approx(0.55, abs=1e-3)
    assert np.quantile(on(lift_tones)(dark, mask=mask)[mask], 0.75) == pytest.approx(0.55, abs=1e-3)
    dark[:2] = 0.8
    assert on(lift_tones)(dark).max() == pytest.approx(0.94, abs=1e-3)
    assert np.array_equal(
        on(lift_tones)(pictures.noise(9, 9).astype("u1")), pictures.noise(9, 9).astype("u1")
    )
