"""Holes in every filter."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import imdiffuse as im
from tests import pictures
from tests.references import contrast

ENHANCE = partial(im.enhance_contrast, value_range=(0, 255))
#: At a hole these do just what they do at the border.
LIKE_A_BORDER = [
    partial(im.sharpen, time=0.2),
    partial(im.tv_flow, time=1, step=0.25),
    partial(im.tv_flow, time=9, step=3, p=1.5),
    partial(im.tv_flow, time=1, scheme="explicit", epsilon=2),
]
KEEP_THE_MEAN = [
    *LIKE_A_BORDER,
    partial(im.diffuse_tensor, time=2),
    partial(im.diffuse_tensor, time=2, mode="coherence", keep_range=True),
    partial(im.denoise, model="tensor", noise=9),
]
ON_COLOUR = [*KEEP_THE_MEAN, partial(im.curvature_flow, time=1)]
FILTERS = [
    *ON_COLOUR,
    partial(im.enhance_contrast, strength=0.5),
    partial(ENHANCE, strength=0.5, radius=3),
    partial(ENHANCE, strength=0.5, radius=3, max_gain=2),
    partial(ENHANCE, strength=0.3, radius=20, max_gain=1.5),
]


def each(functions):
    names = ["-".join([f.func.__name__, *map(str, f.keywords.values())]) for f in functions]
    return pytest.mark.parametrize("function", functions, ids=names)


def holed(*shape):
    mask = pictures.noise(*shape, seed=5) > 15
    mask[..., :3] = False
    return pictures.scene(*shape), mask


@each(FILTERS)
@pytest.mark.parametrize("shape", [(21, 23), (6, 9, 11)], ids=str)
def test_masked_pixels_stay_and_influence_nothing(on, function, shape):
    image, mask = holed(*shape)
    result = on(function)(image, mask=mask)
    assert np.array_equal(result[~mask], image[~mask])
    assert pictures.error(result[mask], image[mask]) > 0.3
    assert np.array_equal(function(np.where(mask, image, np.nan))[mask], result[mask])
    assert np.array_equal(on(function)(image, mask=mask & False), image)
    # Inside the filter a hole holds 0, so any influence of it would show in a shifted image.
    shifted = {"value_range": (1000, 1255)} if "value_range" in function.keywords else {}
    moved = on(function)(np.rint(image) + 1000, mask=mask, **shifted) - 1000
    assert_allclose(moved, function(np.rint(image), mask=mask), atol=0.1, rtol=0)


@each(KEEP_THE_MEAN)
def test_nothing_flows_into_a_hole(on, function):
    _, mask = holed(15, 17)
    image = pictures.scene(15, 17, 3)
    result = on(function)(image, mask=mask, channel_axis=-1)
    assert_allclose(result[mask].mean(axis=0), image[mask].mean(axis=0), atol=1e-3)


@each([*LIKE_A_BORDER, partial(im.enhance_contrast, strength=0.7), partial(ENHANCE, time=1e-3)])
@pytest.mark.parametrize("shape", [(30,), (11, 13), (5, 6, 7)], ids=str)
def test_a_frame_of_holes_is_a_border(on, function, shape):
    image = pictures.scene(*shape)
    framed = on(function)(np.pad(image, 2, constant_values=np.nan))
    assert_allclose(framed[(slice(2, -2),) * len(shape)], function(image), atol=2e-3, rtol=0)


def test_a_window_weighs_the_pixels_that_count(on):
    image, mask = holed(12, 13)
    weights = contrast.window_weights(image.shape, 4.5, "spline") * mask.ravel()
    weights[~mask.ravel()] = 1
    expected = 0.6 * image + 0.4 * 255 * contrast.rank(image, weights)
    result = on(ENHANCE)(image, 0.4, radius=4.5, window="spline", mask=mask)
    assert_allclose(result[mask], expected[mask], atol=1e-3)


@pytest.mark.parametrize(
    ("shape", "radius", "spacing", "tolerance"),
    [
        ((150, 170), 5, 1, 1e-3),
        ((150, 170), 45, 1, 3),
        ((20, 30, 34), 5, (2, 1, 1), 1e-3),
        ((30, 60, 70), 25, 1, 3),
        ((7, 60, 70), 30, (4, 1, 1), 3),
    ],
)
@pytest.mark.parametrize("holes", [False, True])
def test_max_gain_stays_near_its_formula(on, shape, radius, spacing, tolerance, holes):
    photo = pictures.grey_photo()[100:, 200:]
    depth = shape[0] if len(shape) == 3 else 1
    image = np.stack([photo[2 * z :, z:][: shape[-2], : shape[-1]] for z in range(depth)]).reshape(
        shape
    )
    mask = (np.indices(shape).sum(axis=0) % 50 > 15) | (not holes)
    places = np.argwhere(mask)[:: mask.sum() // 40]
    v = np.where(mask, image / 255, np.nan)
    expected = 255 * contrast.limited_gain_at(v, places, 0.4, 2, radius, spacing=spacing)
    result = on(im.enhance_contrast)(
        image, 0.4, radius=radius, max_gain=2, mask=mask, spacing=spacing
    )
    assert_allclose(result[*places.T], expected, atol=tolerance, rtol=0)
    assert np.abs(result[*places.T] - expected).mean() < tolerance / 3


def test_a_ball_that_is_too_large_to_visit_names_the_ways_on():
    with pytest.raises(ValueError, match="give a max_gain, a smaller radius, or slicewise"):
        im.enhance_contrast(pictures.scene(5, 6, 7), 0.3, radius=60)


def test_the_float64_schemes_name_the_one_that_takes_holes():
    with pytest.raises(ValueError, match=r"without masked, NaN.*use scheme 'limited'"):
        im.sharpen([[1, np.inf], [2, 3]], 1, scheme="adaptive")


def test_holes_pass_through_the_colour_functions(on):
    rgb, mask = pictures.scene(6, 7, 3), holed(6, 7)[1]
    luma = on(im.convert_colour)(rgb, "luma", mask=mask)
    assert np.array_equal(np.isnan(luma), ~mask)
    assert np.array_equal(on(im.convert_colour)(rgb, "ycbcr", mask=mask)[~mask], rgb[~mask])
    mapped, whole = (
        im.map_colour(rgb, y / 2, value_range=(0, 255))
        for y in (luma, im.convert_colour(rgb, "luma"))
    )
    assert np.array_equal(mapped, np.where(mask[..., None], whole, rgb))
