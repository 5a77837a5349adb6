import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from numpy.testing import assert_allclose

from imdiffuse import convert_colour, map_colour
from tests import pictures

LUMA = np.array([0.299, 0.587, 0.114])
JPEG = np.array([LUMA, [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]])


def reference_mapping(w, new, blend):
    old = w @ LUMA
    if w.max() == w.min():
        return np.full(3, new)
    cap = min((1 - new) / (w.max() - old), new / (old - w.min()))
    return new + (blend * min(new / old, cap) + (1 - blend) * min(1, cap)) * (w - old)


@pytest.mark.parametrize(
    ("dtype", "white", "centre"),
    [("u1", 255, 128), ("u2", 65535, 32768), ("f4", 1, 0.5), ("f8", 255, 128)],
)
def test_conversions_follow_jpeg_and_invert(on, dtype, white, centre):
    rgb = (pictures.noise(5, 7, 3) * (white / 255)).astype(dtype)
    close = {"atol": white * 2e-6, "rtol": 0}
    ycbcr = on(convert_colour)(rgb, "ycbcr")
    assert_allclose(ycbcr, rgb @ JPEG.T + [0, centre, centre], **close)
    assert_allclose(on(convert_colour)(ycbcr, "rgb", source="ycbcr"), rgb, **close)
    luma = on(convert_colour)(rgb, "luma")
    assert_allclose(luma, rgb @ LUMA, **close)
    assert np.array_equal(on(convert_colour)(ycbcr, "luma", source="ycbcr"), luma)
    assert np.array_equal(on(convert_colour)(luma, "rgb", source="luma"), np.dstack([luma] * 3))


@pytest.mark.parametrize("blend", [0, 0.5, 1])
def test_mapping_matches_the_reference(on, blend):
    rgb, luma = pictures.noise(40, 3) / 255, pictures.noise(40, seed=1) / 200 - 0.1
    rgb[:3] = [[0, 0, 0], [1, 1, 1], [0.3, 0.3, 0.3]]
    expected = [
        reference_mapping(w, f, blend)
        for w, f in zip(rgb.astype(float), luma.clip(0, 1), strict=True)
    ]
    assert_allclose(on(map_colour)(rgb, luma, blend=blend), expected, atol=2e-6)


@given(rgb=hnp.arrays("u1", (6, 3)), luma=hnp.arrays("u1", 6), blend=st.floats(0, 1))
def test_mapping_gives_the_luma_and_keeps_hue_and_gamut(on, rgb, luma, blend):
    result = on(map_colour)(rgb, luma, blend=blend).astype(float)
    assert 0 <= result.min() <= result.max() <= 255
    assert_allclose(result @ LUMA, luma, atol=1e-3)
    before, after = rgb - (rgb @ LUMA)[:, None], result - luma[:, None]
    assert_allclose(np.cross(before, after), 0, atol=0.05)
    assert ((before * after).sum(axis=1) >= -1e-6).all()


def test_an_unchanged_luma_gives_the_colours_back(on):
    rgb = pictures.photo()
    assert np.array_equal(np.rint(on(map_colour)(rgb, on(convert_colour)(rgb, "luma"))), rgb)


def test_refusals():
    with pytest.raises(ValueError, match="3 channels along its last axis"):
        convert_colour(np.zeros((4, 4)), "luma")
    with pytest.raises(ValueError, match=r"luma must have the shape \(4,\)"):
        map_colour(np.zeros((4, 3)), np.zeros(5))
