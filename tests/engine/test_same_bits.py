"""The same bytes at any thread count, on every instruction set and on every device."""

import numpy as np
import pytest

import imdiffuse as im
from imdiffuse.cpu import _backend, _machine, _pixels
from imdiffuse.cpu import _tiling as tiling
from tests import pictures
from tests.conftest import DEVICES, choose_backend


def mostly_black(*shape):
    """Its tails decay through the denormals."""
    image = np.zeros(shape, np.float32)
    spots = [255, 1e-30, 1, 1e-36, -1e-20, 1e-41, 3]
    image.flat[np.linspace(0, image.size - 1, len(spots)).astype(int)] = spots
    return image


def holes(*shape):
    return np.where(pictures.noise(*shape, seed=9) > 240, np.nan, pictures.scene(*shape))


def tails_and_their_ranks(image, **where):
    """A denormal that is kept changes the result by many grey levels."""
    tails = im.diffuse(image, 0.3, contrast=9, scheme="aos", **where)
    return im.enhance_contrast(im.diffuse(tails, 4, contrast=9, **where), 0.9, **where)


GREY = {"grey": (pictures.scene(59, 1100), {}), "black": (mostly_black(90, 70), {})}
ANY = GREY | {
    "line": (pictures.scene(5000), {}),
    "colour": (pictures.scene(70, 90, 3), {"channel_axis": -1, "spacing": 0.9}),
    "volume": (pictures.scene(18, 40, 90), {}),
    "channels": (pictures.scene(2, 9, 10, 33), {"channel_axis": 0}),
}
HOLED = {"holes": (holes(80, 90), {}), "holed volume": (holes(9, 20, 30), {})}
MASKED = ANY | HOLED
SMALL = {key: MASKED[key] for key in ("black", "colour", "channels", "holes", "holed volume")}
SMALL_COLOURS = {key: SMALL[key] for key in ("black", "colour", "holes")}
TIED = GREY | {"8 bits": (pictures.scene(140, 150).round() // 16, {})}
RGB = {"photo": (pictures.photo(), {})}
KINDS = ("exponential", "weickert", "charbonnier", "tukey")

CASES = [
    (im.presmooth, MASKED, {"sigma": 1}),
    (im.presmooth, MASKED, {"sigma": 5}),
    (im.presmooth, MASKED, {"sigma": 2, "method": "implicit"}),
    (im.diffuse, MASKED, {"time": 6}),
    (im.diffuse, MASKED, {"time": 2, "scheme": "explicit", "sigma": 0, "contrast": 9}),
    (im.diffuse, MASKED, {"time": 4, "scheme": "aos"}),
    *((im.diffuse, GREY, {"time": 2, "diffusivity": kind}) for kind in KINDS),
    *((im.tv_flow, ANY, {"time": 5, "step": 1, "p": p}) for p in (1, 2, 1.4)),
    (im.tv_flow, GREY, {"time": 1, "p": 1.4, "scheme": "explicit", "epsilon": 1}),
    (im.tv_flow, HOLED, {"time": 2, "step": 1, "p": 1.4}),
    (im.curvature_flow, MASKED, {"time": 0.5, "contrast": 9}),
    (im.sharpen, MASKED, {"time": 0.7}),
    *(
        (im.sharpen, GREY, {"time": 0.7, "diffusivity": kind})
        for kind in ("type1", "type3", "gilboa")
    ),
    (im.sharpen, GREY, {"time": 2e-4, "scheme": "explicit"}),
    (im.sharpen, GREY, {"time": 2e-3, "scheme": "adaptive"}),
    (im.sharpen, GREY, {"time": 2e-5, "scheme": "adaptive", "diffusivity": "type1"}),
    *((im.diffuse_tensor, ANY, {"time": 2, "mode": mode}) for mode in ("edge", "coherence")),
    (im.diffuse_tensor, MASKED, {"time": 2, "keep_range": True}),
    (im.denoise, ANY, {"model": "tensor"}),
    (im.denoise, SMALL, {"model": "trained"}),
    (im.denoise, SMALL, {}),
    (
        im.denoise,
        SMALL,
        {"model": "profiled", "noise": 20, "colour_strength": 2, "accuracy": "fine"},
    ),
    (im.remove_veil, SMALL_COLOURS, {"black": 90}),
    (im.enhance_contrast, GREY, {"strength": 0.6}),
    (im.enhance_contrast, GREY, {"strength": 0.6, "radius": 14}),
    *((im.enhance_contrast, TIED, {"strength": 0.4, "radius": r}) for r in (16, 70)),
    (tails_and_their_ranks, {"black": GREY["black"]}, {}),
    (im.enhance_contrast, GREY, {"strength": 0.6, "radius": 4, "window": "spline"}),
    (im.enhance_contrast, GREY, {"time": 1e-3, "radius": 3, "order": 2}),
    *(
        (im.enhance_contrast, GREY, {"strength": 0.4, "radius": r, "max_gain": 2.2})
        for r in (5, 45)
    ),
    (im.enhance_contrast, GREY, {"strength": 0.9, "radius": 20, "max_gain": 5}),
    (im.enhance_contrast, HOLED, {"time": 1e-4, "radius": 2.5, "order": 2}),
    (
        im.enhance_contrast,
        HOLED | {"volume": ANY["volume"]},
        {"strength": 0.4, "radius": 22, "max_gain": 2},
    ),
    (im.lift_tones, GREY | HOLED, {"value_range": (0, 2000)}),
    (im.convert_colour, RGB, {"to": "ycbcr"}),
    (im.map_colour, RGB, {"luma": pictures.scene(*pictures.photo().shape[:2])}),
]
#: Mesa's software driver would take minutes for these filters on the whole pictures.
SIDES_ON_MESA = {im.denoise: 12, im.diffuse_tensor: 36, im.diffuse: 72}


def name(case):
    return "-".join([case[0].__name__, *(str(v) for v in case[2].values() if np.isscalar(v))])


@pytest.mark.filterwarnings("ignore:denoise. (found no noise|the noise is hard to tell)")
@pytest.mark.parametrize("case", CASES, ids=name)
@pytest.mark.parametrize("variant", ["threads", "tiles", "isa", *DEVICES])
def test_same_bytes(case, variant, monkeypatch):
    function, images, arguments = case
    if variant == "opencl-mesa" and function in SIDES_ON_MESA:
        images = {
            key: (image[(slice(SIDES_ON_MESA[function]),) * image.ndim], layout)
            for key, (image, layout) in images.items()
        }

    def results(**where):
        return {
            key: function(image, **arguments, **layout, **where).tobytes()
            for key, (image, layout) in images.items()
        }

    def assert_same(**where):
        assert [key for key, result in results(**where).items() if result != expected[key]] == []

    expected = results(threads=1)
    if variant == "threads":
        assert_same(threads=2)
        assert_same(threads=7)
    elif variant == "tiles":
        monkeypatch.setattr(_pixels, "aligned", pictures.poisoned)
        monkeypatch.setattr(tiling, "CACHE_FLOATS", 9000)
        monkeypatch.setattr(tiling, "_WIDTHS", (64,))
        monkeypatch.setattr(tiling, "_TILE_OPERATIONS", 1e6)
        monkeypatch.setattr(_backend, "schedules", tiling.schedules.__wrapped__)
        assert_same()
    elif variant == "isa":
        for isa in _machine.instruction_sets():
            assert_same(device=choose_backend(isa, monkeypatch))
    elif (
        variant == "opencl-mesa"
        and arguments.get("scheme") in ("explicit", "adaptive")
        and function is im.sharpen
    ):
        with pytest.raises(ValueError, match="needs float64"):
            results(device=choose_backend(variant, monkeypatch))
    else:
        assert_same(device=choose_backend(variant, monkeypatch))


@pytest.mark.parametrize("isa", _machine.instruction_sets())
@pytest.mark.parametrize("arguments", [{"scheme": "explicit", "sigma": 0}, {"sigma": 0}, {}])
def test_blocks_of_rows_equal_opencl_at_every_border(isa, arguments, monkeypatch):
    planes = [(height, width) for height in range(2, 14) for width in (2, 15, 16, 17, 64)]
    volumes = [(depth, height, 16 + depth % 2) for depth in (2, 3, 6) for height in range(3, 10)]
    images = [pictures.noise(*shape) for shape in planes + volumes]
    images += [np.where(image > 20, np.copysign(0, image - 128), image) for image in images[::5]]

    def results(backend):
        where = {"contrast": 30, "device": choose_backend(backend, monkeypatch)}
        return [im.diffuse(image, 0.6, **arguments, **where).tobytes() for image in images]

    expected = results("opencl")
    monkeypatch.setattr(_pixels, "aligned", pictures.poisoned)
    assert results(isa) == expected
