import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from imdiffuse import tv_flow
from tests import pictures
from tests.references import diffusion as reference

CELL = np.array([[10.0, 40], [25, 90]])
HAAR = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
D = np.linalg.norm((HAAR @ CELL @ HAAR).ravel()[1:])


@pytest.mark.parametrize(
    ("p", "step"), [(0, 0.1), (1e-6, 0.1), (0.5, 0.3), (1, 1), (2, 9), (3, 80)]
)
def test_four_pixel_matches_the_reference(on, p, step):
    for shape, layout in pictures.LAYOUTS:
        image, layout = pictures.scene(*shape), {**layout, "spacing": 1.5}
        result = on(tv_flow)(image, 3 * step, p=p, step=step, **layout)
        assert_allclose(result, reference.tv_flow(image, 3 * step, step, p, **layout), atol=3e-3)


@pytest.mark.parametrize("p", [0, 1, 1.5, 2])
def test_explicit_matches_the_reference(on, p):
    arguments = {"p": p, "scheme": "explicit", "epsilon": 4, "step": 0.1 * 4**p}
    for shape, layout in pictures.LAYOUTS:
        image, time = pictures.scene(*shape), 4 * arguments["step"]
        expected = reference.tv_flow(image, time, **arguments, **layout)
        assert_allclose(on(tv_flow)(image, time, **arguments, **layout), expected, atol=1e-3)


@pytest.mark.parametrize("share", [0.3, 0.9, 1.0001, 5])
@pytest.mark.parametrize("p", [1, 2])
def test_a_periodic_cell_follows_its_solution_and_dies_in_finite_time(on, p, share):
    time = share * (D / 4 if p == 1 else D * D / 8)
    keep = max(1 - share, 0) if p == 1 else np.sqrt(max(1 - share, 0))  # (10) and (12)
    result = on(tv_flow)(np.tile(CELL, (3, 3)), time, p=p, step=time)
    assert_allclose(result[2:4, 2:4], CELL.mean() + keep * (CELL - CELL.mean()), atol=1e-4)


@pytest.mark.parametrize("p", [1, 2])
def test_a_step_is_shift_invariant_haar_shrinkage(on, p):
    image, theta = pictures.scene(8, 10), 3.0
    padded, total = np.pad(image.astype(float), 1, "edge"), np.zeros((10, 12))
    for y, x in np.ndindex(9, 11):
        c = HAAR @ padded[y : y + 2, x : x + 2] @ HAAR
        detail = max(np.linalg.norm(c.ravel()[1:]), 1e-9)
        c.ravel()[1:] *= max(1 - 4 * p * theta / detail**p, 0) ** (1 / p)
        total[y : y + 2, x : x + 2] += HAAR @ c @ HAAR / 4
    assert_allclose(on(tv_flow)(image, theta, p=p, step=theta), total[1:-1, 1:-1], atol=1e-3)


@given(image=pictures.images(), p=st.sampled_from([0, 0.7, 1, 2, 4]), power=st.integers(-6, 12))
def test_range_and_mean_are_kept_at_any_step(on, image, p, power):
    result = on(tv_flow)(image, 3 * 10.0**power, p=p, step=10.0**power)
    pictures.assert_range_kept(result, image)
    pictures.assert_mean_kept(result, image)


@pytest.mark.parametrize("width", [1, 4, 10])
def test_a_plateau_at_the_border_moves_at_one_over_its_width(on, width):
    signal = np.r_[np.full(width, 200.0), np.zeros(30)]
    result = on(tv_flow)(signal, 20, step=0.002)
    assert_allclose(result[:width], 200 - 20 / width, atol=0.03)


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize(("given", "share"), [({}, 0.25), ({"accuracy": "fine"}, 0.1)])
def test_the_default_step_follows_the_span(on, p, given, share):
    image = pictures.scene(9, 9) * 40
    step = share * (float(image.max()) / 255 - float(image.min()) / 255) ** p
    assert np.array_equal(
        on(tv_flow)(image, 7.5 * step, p=p, **given), on(tv_flow)(image, 7.5 * step, p=p, step=step)
    )


def test_flips_and_transposes_commute(on):
    pictures.assert_commutes_with_flips_and_transposes(
        lambda u: on(tv_flow)(u, 3), pictures.scene(6, 7, 8), 1e-3
    )


def test_refusals():
    image = pictures.scene(4, 4)
    with pytest.raises(ValueError, match=r"same spacing.*use scheme 'explicit'"):
        tv_flow(image, 1, spacing=(1, 2))
    with pytest.raises(ValueError, match=r"limit of the explicit scheme is 0\.0025"):
        tv_flow(image, 1, scheme="explicit", step=0.003)
