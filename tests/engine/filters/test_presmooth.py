import numpy as np
import pytest
from numpy.testing import assert_allclose

from imdiffuse import presmooth
from tests import pictures
from tests.references import diffusion as reference

METHODS = pytest.mark.parametrize("method", ["gaussian", "implicit"])


@METHODS
@pytest.mark.parametrize("sigma", [0.1, 0.4, 1, 2.6, 30])
def test_matches_the_reference(on, method, sigma):
    for shape, layout in pictures.LAYOUTS:
        image = pictures.noise(*shape)
        expected = reference.presmooth(image, sigma, method, **layout)
        assert_allclose(on(presmooth)(image, sigma, method=method, **layout), expected, atol=3e-4)


@METHODS
def test_an_impulse_spreads_to_the_variance_sigma_squared(on, method):
    x = np.arange(-60, 61)
    result = on(presmooth)(x == 0, 3, method=method)
    assert (result * x * x).sum() == pytest.approx(9, rel=2e-3)


@METHODS
def test_masked_pixels_stay_and_influence_nothing(on, method):
    image, mask = pictures.noise(12, 14), pictures.noise(12, 14, seed=5) > 70
    result = on(presmooth)(image, 1.5, method=method, mask=mask)
    assert_allclose(result, reference.presmooth(image, 1.5, method, mask), atol=3e-4)
    other = on(presmooth)(np.where(mask, image, 1e38), 1.5, method=method, mask=mask)
    assert np.array_equal(other[mask], result[mask])
    assert np.array_equal(result[~mask], image[~mask])


def test_a_sigma_whose_kernel_would_not_fit_is_refused():
    with pytest.raises(ValueError, match="sigma must be at most 2500 pixels"):
        presmooth(np.zeros((4, 4)), 1e9)
