import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import ndimage

from imdiffuse import sharpen
from imdiffuse._filters.sharpen.diffusivities import KINDS, FabDiffusivity
from imdiffuse.cpu._sequential import SumTree
from tests import pictures
from tests.conftest import BACKENDS, choose_backend
from tests.references import fab as reference

HARD = np.array(
    [[40, 1, 255, 255], [250, 1, 254.7, 20], [235, 200, 0.3, 0], [0, 255, 254.7, 5]], np.float32
)
G = reference.diffusivity()
RUNS = [(scheme, backend) for scheme in ("limited", "adaptive", "explicit") for backend in BACKENDS]
RUNS += [("two_pixel", "cpu"), ("two_pixel_random", "cpu")]


@pytest.fixture(params=RUNS, ids="-".join)
def run(request, monkeypatch):
    """sharpen, with each scheme on each backend that has it."""
    scheme, backend = request.param
    device = choose_backend(backend, monkeypatch)

    def function(image, time, **arguments):
        return sharpen(image, time, scheme=scheme, device=device, **arguments)

    function.scheme = scheme
    return function


def test_check_values():
    g = FabDiffusivity("type2", 2.5, 0.8)
    assert g.trough == pytest.approx(0.51921, abs=1e-5)
    assert g.omega(4, 255) == pytest.approx(0.009568, abs=1e-6)
    assert g.safe_step(4, 255, 2) == pytest.approx(1.144e-5, abs=1e-8)


def test_the_papers_sum_tree_example():
    tree = SumTree(np.full(13, 100, np.int64))
    assert tree.select(0.45) == 5
    assert [tree.select((k + 0.5) / 13) for k in range(13)] == list(range(13))
    assert SumTree(np.array([0, 3, 0, 0, 1, 0], np.int64)).select(0.99999) == 4


@pytest.mark.parametrize("name", KINDS)
def test_limited_matches_the_reference(on, name):
    for shape, layout in pictures.LAYOUTS:
        image = pictures.scene(*shape) / 3
        expected = reference.limited(image, 0.2, 0.1, reference.diffusivity(name), **layout)
        result = on(sharpen)(image, 0.2, step=0.1, diffusivity=name, **layout)
        assert_allclose(result, expected, atol=1e-3, rtol=0)


@pytest.mark.parametrize("name", KINDS)
def test_explicit_matches_the_reference(on, name):
    for shape, spacing in [((13,), 1), ((7, 9), (1.2, 1)), ((1, 1), 1), ((2, 2), 1)]:
        image, g = pictures.noise(*shape) / 12, reference.diffusivity(name)
        result = on(sharpen)(
            image, 0.003, scheme="explicit", step=1e-4, diffusivity=name, spacing=spacing
        )
        assert_allclose(
            result, reference.explicit(image, 0.003, 1e-4, g, spacing=spacing), atol=2e-6
        )


@pytest.mark.parametrize(("image", "time"), [(HARD, 0.05), (pictures.scene(6, 7) / 3, 0.5)])
def test_adaptive_matches_table_1(on, image, time):
    least = FabDiffusivity("type2", 2.5, 0.8).safe_step(4, float(np.ptp(image)), 2)
    expected = reference.adaptive(image, time, G, least, 0.24)
    assert_allclose(on(sharpen)(image, time, scheme="adaptive"), expected, atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_two_pixel_schemes_match_tables_3_to_5(seed):
    image = pictures.scene(5, 6, seed=seed) / 3
    result = sharpen(image, 0.3, scheme="two_pixel_random", seed=seed)
    assert_allclose(result, reference.two_pixel_random(image, 0.3, 0.1, G, seed), atol=2e-3)
    result = sharpen(image, 0.3, scheme="two_pixel")
    assert_allclose(result, reference.two_pixel(image, 0.3, 0.1, G), atol=2e-3)


def test_the_seed_decides_the_random_scheme():
    first, again, other = (
        sharpen(pictures.scene(9, 9), 1, scheme="two_pixel_random", seed=seed) for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_the_input_on_which_an_unlimited_step_fails(run):
    unlimited = reference.explicit(HARD, 0.1, 0.1, G)
    assert max(unlimited.max() - 255, -unlimited.min()) == pytest.approx(30.7, abs=0.05)
    result = run(HARD, 0.02 if run.scheme == "explicit" else 0.1)
    pictures.assert_range_kept(result, HARD)
    pictures.assert_mean_kept(result, HARD)


@given(image=pictures.images(max_dims=2, max_side=7), name=st.sampled_from(KINDS))
def test_mean_and_range_are_kept_and_ties_end(run, image, name):
    result = run(image, 5e-5 if run.scheme == "explicit" else 0.5, diffusivity=name)
    pictures.assert_range_kept(result, image)
    pictures.assert_mean_kept(result, image)


def test_plateaus_and_exact_ties_end(run):
    for image in (np.kron(pictures.noise(3, 3) // 64 * 8, np.ones((4, 4))), np.eye(8) * 24):
        result = run(image, 0.5)
        pictures.assert_range_kept(result, image)
        pictures.assert_mean_kept(result, image)
        assert not np.array_equal(result, image)


def test_the_image_ends_flat(run):
    image = pictures.noise(4, 4) / 20
    assert_allclose(run(image, 20), image.mean(), atol=1e-3)


@pytest.mark.parametrize("scheme", ["limited", "adaptive", "two_pixel", "two_pixel_random"])
def test_small_steps_converge_to_the_explicit_solution(scheme):
    image = pictures.scene(12, 12) / 3
    exact = sharpen(image, 0.5, scheme="explicit", step=2e-5)
    errors = [
        np.abs(sharpen(image, 0.5, scheme=scheme, step=step) - exact).mean()
        for step in (0.1, 0.002, 0.0001)
    ]
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 0.005


def test_a_blurred_edge_gets_steeper_without_overshoot(run):
    edge = np.tile(ndimage.gaussian_filter1d(np.repeat([10.0, 42], 12), 1.5), (3, 1)).astype("f4")
    result = run(edge, 1)
    assert np.diff(result).max() > 1.5 * np.diff(edge).max()
    pictures.assert_range_kept(result, edge)


def test_limited_commutes_with_flips_and_transposes(on):
    pictures.assert_commutes_with_flips_and_transposes(
        lambda u: on(sharpen)(u, 0.2), pictures.scene(6, 7, 8) / 3, 1e-3
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"diffusivity": "type1", "kappa": 2.4}, "kappa must be .* > 2.44949 and <= 6"),
        ({"diffusivity": "type1", "kappa": 6.1}, "kappa must be .* <= 6"),
        ({"kappa": 1}, "kappa must be .* > 1"),
        ({"diffusivity": "gilboa", "alpha": 0.95}, r"not admissible: g\(0\)"),
        ({"diffusivity": "gilboa", "kappa": 1}, "maximum is not at 0"),
        ({"step": 0.3}, "limit of scheme 'limited' is 0.25"),
        ({"scheme": "explicit", "step": 2e-5}, "limit of scheme 'explicit' is 1.144"),
        ({"scheme": "two_pixel", "device": "opencl"}, "use scheme 'limited'"),
        ({"scheme": "adaptive", "channel_axis": 0}, "grey images.*; use scheme 'limited'"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        sharpen(HARD, 1, **arguments)
