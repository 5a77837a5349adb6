import itertools

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import ndimage

from imdiffuse import diffuse_tensor, presmooth
from imdiffuse._base.arguments import choice
from imdiffuse._filters.diffuse_tensor import DiffuseTensor
from tests import pictures
from tests.references import tensor as reference

MODES = pytest.mark.parametrize("mode", ["edge", "coherence"])


@pytest.mark.parametrize("mode", ["edge", "coherence", "steep"])
def test_matches_the_reference(on, mode, monkeypatch):
    monkeypatch.setitem(DiffuseTensor.declared, "mode", choice("Only denoise has steep.", [mode]))
    for shape, layout in pictures.LAYOUTS:
        image = pictures.scene(*shape)
        expected = reference.diffuse_tensor(image, 2, 6, mode, **layout)
        result = on(diffuse_tensor)(image, 2, contrast=6, mode=mode, **layout)
        assert_allclose(result, expected, atol=3e-3, rtol=0)


@MODES
@given(image=pictures.images())
def test_mean_is_kept_and_the_norm_never_grows(on, mode, image):
    spacing = (1, 2.5, 1.2)[: image.ndim]
    for step in (0.3, 1, 30):
        result = on(diffuse_tensor)(image, step, mode=mode, step=step, spacing=spacing)
        pictures.assert_mean_kept(result, image)
        assert result.std(dtype=float) <= image.std(dtype=float) + 1e-3
        image = result


@MODES
@pytest.mark.parametrize("shape", [(17, 19), (6, 7, 8)])
def test_flips_and_transposes_commute(on, mode, shape):
    ball = 100.0 * (((np.indices(shape).T - 3) ** 2).sum(axis=-1).T < 9)  # Its eigenvalues tie.
    for image in (pictures.scene(*shape), ball):
        pictures.assert_commutes_with_flips_and_transposes(
            lambda u: on(diffuse_tensor)(u, 3, mode=mode, contrast=6), image, 0.02
        )


@MODES
def test_a_disc_stays_round(on, mode):
    y, x = np.mgrid[-40:41, -40:41]
    disc = 200 * np.clip(22.5 - np.hypot(x, y), 0, 1)
    result = on(diffuse_tensor)(disc, 40, mode=mode, contrast=4, rho=2)
    r, radii = np.linspace(10, 35, 2501), []
    for angle in np.linspace(0, np.pi / 2, 13):
        ray = ndimage.map_coordinates(
            result, [40 + r * np.sin(angle), 40 + r * np.cos(angle)], order=1
        )
        radii.append(r[np.argmax(ray < 100)])
    assert np.ptp(radii) < 0.3
    assert np.mean(radii) == pytest.approx(22, abs=0.6)


@MODES
@pytest.mark.parametrize("shape", [(24, 24), (16, 16, 16)])
def test_no_checkerboard_survives(on, mode, shape):
    index = np.indices(shape)
    for axes in (c for k in (2, 3) for c in itertools.combinations(range(len(shape)), k)):
        board = 1 - 2 * (index[list(axes)].sum(axis=0) % 2)
        result = on(diffuse_tensor)(100 + 50 * board, 40, mode=mode, contrast=5)
        # Mirroring breaks the pattern, so the border has real structure.
        inside = (slice(4, -4),) * len(shape)
        assert abs((result * board)[inside].mean()) < 0.25


@pytest.mark.parametrize("degrees", [0, 22, 45])
def test_coherence_closes_gaps_without_blurring_across(on, degrees):
    y, x = np.mgrid[-40:41, -40:41]
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    along, across = c * x + s * y, c * y - s * x
    lines = 100 + 100 * np.cos(2 * np.pi * across / 10)
    broken = np.where((np.abs(along) < 1.6) & (np.abs(across) < 5), 0, lines)
    result = on(diffuse_tensor)(broken, 30, mode="coherence", rho=5)
    assert result[40, 40] > 150
    away = (np.hypot(x, y) < 30) & (np.abs(across) > 10)
    assert result[away].std() > 0.93 * lines[away].std()
    assert presmooth(broken, np.sqrt(60))[away].std() < 0.1 * lines[away].std()


def test_keep_range_matches_the_reference(on):
    for shape, layout in pictures.LAYOUTS:
        image, arguments = pictures.noise(*shape), {"contrast": 20, "keep_range": True, **layout}
        expected = reference.diffuse_tensor(image, 0.7, **arguments)
        assert_allclose(on(diffuse_tensor)(image, 0.7, **arguments), expected, atol=3e-3, rtol=0)


@MODES
@given(image=pictures.images())
def test_keep_range_keeps_mean_and_range(on, mode, image):
    result = on(diffuse_tensor)(image, 3, mode=mode, contrast=5, keep_range=True, spacing=1)
    pictures.assert_mean_kept(result, image)
    pictures.assert_range_kept(result, image)


@MODES
@pytest.mark.parametrize("shape", [(21, 21), (9, 9, 9)], ids=str)
def test_with_keep_range_a_hot_pixel_grows_no_cross(mode, shape):
    image, centre = pictures.noisy(np.full(shape, 500), 10), tuple(n // 2 for n in shape)
    image[centre], image.flat[0] = 65535, 0
    assert diffuse_tensor(image, 4, mode=mode).flat[1:].min() < 0
    result = diffuse_tensor(image, 4, mode=mode, keep_range=True)
    assert result[*(slice(n - 2, n + 3) for n in centre)].min() > 450
    assert result[centre] > 60000


def test_keep_range_denoises_nearly_as_well():
    clean = pictures.grey_photo()
    image = pictures.noisy(clean, 25)
    free, kept = (diffuse_tensor(image, 6, contrast=4, keep_range=flag) for flag in (False, True))
    assert pictures.error(kept, clean) < 1.06 * pictures.error(free, clean)
