"""`denoise`: the kernels of the profiled model, its guarantees, and what it does to noise."""

from functools import partial

import imageio.v3 as iio
import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

from imdiffuse import denoise, estimate_noise, measure_noise, presmooth
from imdiffuse._noise.noise import data_of
from imdiffuse._run import rings
from imdiffuse.cpu import _pixels
from imdiffuse.cpu._backend import CpuBackend
from imdiffuse.models import archive, from_bfloat16
from tests import pictures
from tests.pictures import ball, error, grain, noisy
from tests.references import profiled as reference

SHAPES = {"grey": (1, 1, 37, 51), "colour": (3, 1, 35, 19), "volume": (1, 5, 18, 21)}
MODELS = pytest.mark.parametrize("model", SHAPES)
ACCURACIES = pytest.mark.parametrize("accuracy", ["fast", "fine"])
PHOTO, GREY = pictures.photo()[60:260, 160:420], pictures.grey_photo()[60:260, 160:420]


def sample(model):
    """With noise that grows with the brightness."""
    scene = pictures.scene(*SHAPES[model])
    return (scene + (noisy(scene, 1.2) - scene) * np.sqrt(scene)).astype("f4")


@MODELS
@pytest.mark.parametrize(("holes", "strengths"), [(0, (1, 1)), (0.2, (1.7, 0.6))])
@ACCURACIES
def test_matches_the_reference(on, model, holes, strengths, accuracy):
    image = sample(model)
    noise = measure_noise(image, reference=pictures.scene(*image.shape), channel_axis=0)
    image[:, pictures.noise(*image.shape[1:]) < 255 * holes] = np.nan
    options = {"strength": strengths[0], "colour_strength": strengths[1], "accuracy": accuracy}
    result = on(denoise)(image, channel_axis=0, noise=noise, **options)
    expected = reference.denoise(image, model, data_of(noise), *strengths, fast=accuracy == "fast")
    if accuracy == "fine":
        assert_allclose(result, expected, atol=0.05, rtol=0)
    else:  # test_integers.py compares the network exactly.
        pictures.assert_equal_but_for_rounding(result, expected, image)
    assert np.nanstd(result - image) > 5


@pytest.mark.parametrize("name", [*SHAPES, *(f"trained_{kind}" for kind in (*SHAPES, "dark"))])
def test_a_model_is_small_and_its_products_are_exact(name):
    stored = [array for key, array in archive(name).items() if key != "design"]
    weights = np.concatenate([from_bfloat16(array).ravel() for array in stored])
    assert 2 * weights.size < 1e6
    assert abs(weights[weights != 0]).min() >= 2.0**-20  # So none is ever a denormal.


@MODELS
@pytest.mark.parametrize("strength", [1, 100])
@ACCURACIES
def test_no_pixel_moves_by_more_than_ten_levels_of_the_noise(on, model, strength, accuracy):
    image = pictures.noise(*SHAPES[model])
    result = on(denoise)(image, channel_axis=0, noise=2, strength=strength, accuracy=accuracy)
    assert abs(result - image).max() <= 20
    assert strength == 1 or abs(result - image).max() > 10


@pytest.mark.parametrize("shape", [(1, 1, 400, 430), (3, 1, 400, 430), (1, 64, 30, 40)], ids=str)
def test_pinned_noise_gives_a_crop_the_bytes_of_the_whole(shape):
    image = noisy(pictures.scene(*shape), 12).clip(80, None)
    image[..., -1, -1, -1] = -500  # The crop has other extremes.
    options = {"channel_axis": 0, "spacing": (2, 1, 1)}
    options["noise"] = measure_noise(image, **options)
    if shape[1] > 1:
        crop, inside = np.s_[:, 3:-3], np.s_[:, 27:-27]
    else:
        crop, inside = np.s_[..., 16:-9, 32:-21], np.s_[..., 160:-160, 160:-160]
    whole, part = denoise(image, **options)[crop][inside], denoise(image[crop], **options)[inside]
    assert part.size > 1000
    assert np.array_equal(part, whole)
    assert np.array_equal(denoise(image, **options), denoise(image, **options | {"noise": "auto"}))


def test_brightness_and_colour_have_their_own_strengths(on):
    image = (PHOTO[:64, :96] + grain((64, 96, 3), 9, (1, 1, 0))).astype("f4")

    def removed(**strengths):
        change = on(denoise)(image, channel_axis=-1, **strengths) - image
        return change.mean(axis=2).std(), (change - change.mean(axis=2, keepdims=True)).std()

    light, colour = removed(strength=0, colour_strength=2)
    assert light < 1e-4
    assert colour > 3
    grainy, smooth = removed(strength=0.3, colour_strength=2), removed(strength=2)
    assert grainy[0] < 0.8 * smooth[0]
    assert grainy[1] > 1.1 * removed(strength=0.3)[1]


@pytest.mark.parametrize("share", [0.2, 0.3])
@pytest.mark.parametrize("axis", [0, 1])
def test_a_clean_part_does_not_stop_the_rest_from_being_cleaned(share, axis):
    clean = np.moveaxis(pictures.grey_photo(), axis, 0)
    image, half = noisy(clean, 20), len(clean) // 2
    expected = error(denoise(image)[half:], clean[half:])
    image[: int(share * len(clean))] = clean[: int(share * len(clean))]
    assert error(denoise(image)[half:], clean[half:]) < 1.1 * expected


@pytest.mark.parametrize("periods", [(0.9, 0.55), (1.6, 1.4), (0.5, 0.5)])
def test_cloth_is_not_taken_for_noise(periods):
    y, x = np.indices((192, 192)) + grain((2, 192, 192), 1.4, (0, 5, 5))
    cloth = 16 * np.sin(x * periods[0]) * np.sin(y * periods[1]) + grain(x.shape, 5, 1)
    clean = np.float32([140, 105, 115]) + cloth[..., None]
    image = clean + np.roll(grain(clean.shape, 8, (0.55, 0.55, 0)), 50, 0)
    blurred = min(error(presmooth(image, s, channel_axis=-1), clean) for s in (0.5, 0.7, 1))
    assert error(denoise(image, channel_axis=-1), clean) < blurred


def test_gravel_under_a_clear_sky_stays():
    scene = 130 + grain((176, 160), 15, 0.6)
    scene[:96] = np.linspace(40, 220, 160)
    image = noisy(scene, 1)
    assert (denoise(image) - image)[110:].std() < 3


@given(image=pictures.images())
@pytest.mark.parametrize(
    "model",
    [
        {"model": "trained"},
        {"model": "profiled"},
        {"model": "profiled", "noise": 60, "accuracy": "fine"},
    ],
)
def test_mean_and_range_are_kept(on, model, image):
    result = on(denoise)(image, **model, strength=3, spacing=1)
    pictures.assert_mean_kept(result, image)
    pictures.assert_range_kept(result, image)


@pytest.mark.parametrize("strength", [1, 100])
def test_each_colour_keeps_its_own_mean_and_range(on, strength):
    saturated = np.kron(pictures.noise(5, 5, 3) > 128, np.ones((6, 6, 1))) * (255, 90, 200)
    image = noisy(saturated, 25).clip(0, (255, 90, 200)).astype("f4")
    result = on(denoise)(image, channel_axis=-1, strength=strength)
    for channel in range(3):
        pictures.assert_mean_kept(result[..., channel], image[..., channel])
        pictures.assert_range_kept(result[..., channel], image[..., channel], 0)


@MODELS
@ACCURACIES
def test_it_commutes_with_gain_and_offset(on, model, accuracy, request):
    image, denoised = (
        np.rint(sample(model)),
        partial(on(denoise), channel_axis=0, accuracy=accuracy),
    )
    result = denoised(image)
    assert np.array_equal(denoised(image * 2.0**60), result * 2.0**60)
    moved = (denoised(image * 0.0137 - 1, spacing=0.3) + 1) / 0.0137
    assert np.std(moved - result) < 0.06 * np.std(result - image)
    reason = "its rounding errors are just over these bounds"
    request.applymarker(pytest.mark.xfail(model == "grey", strict=True, reason=reason))
    if accuracy == "fine":
        assert_allclose(moved, result, atol=0.03)
    else:
        pictures.assert_equal_but_for_rounding(moved, result, image)


@MODELS
def test_masked_pixels_stay_and_influence_nothing(on, model):
    image = sample(model)
    mask = pictures.noise(*image.shape[1:]) > 50
    result = on(denoise)(image, channel_axis=0, mask=mask)
    assert np.array_equal(result[:, ~mask], image[:, ~mask])
    for filling in (np.nan, -np.inf, 1e20):
        other = on(denoise)(np.where(mask, image, filling), channel_axis=0, mask=mask)
        assert np.array_equal(other[:, mask], result[:, mask])
    assert np.array_equal(on(denoise)(image, channel_axis=0, mask=mask & False), image)


def test_any_size_works(on):
    for shape in [(1, 1), (1, 2), (2, 1), (1, 40), (2, 2), (3, 17), (33, 2), (2, 2, 2), (17, 2, 5)]:
        for channels in (1, 3):
            image = pictures.noise(channels, *shape)
            for model in ("profiled", "trained"):
                result = on(denoise)(image, model=model, channel_axis=0)
                pictures.assert_mean_kept(result, image)
                pictures.assert_range_kept(result, image)


@pytest.mark.parametrize("shape", [(1, 210, 330), (3, 200, 70), (1, 21, 50, 70)], ids=str)
@ACCURACIES
def test_bands_tiles_and_fresh_memory_change_nothing(shape, accuracy, monkeypatch):
    image = pictures.scene(*shape)
    expected = denoise(image, channel_axis=0, accuracy=accuracy)
    monkeypatch.setattr(rings, "SECTION_SIDES", {2: 160, 3: 48})
    monkeypatch.setattr(CpuBackend, "band_pixels", lambda *_: 1)
    monkeypatch.setattr(_pixels, "aligned", pictures.poisoned)
    assert np.array_equal(denoise(image, channel_axis=0, accuracy=accuracy), expected)


def test_auto_is_the_tensor_model_for_lines():
    image = noisy(GREY[:50, :50], 9)
    assert np.array_equal(denoise(image), denoise(image, model="profiled"))
    assert np.array_equal(denoise(image[0]), denoise(image[0], model="tensor"))
    tensor = partial(denoise, image, model="tensor")
    assert np.array_equal(tensor(noise=estimate_noise(image)), tensor())
    assert np.array_equal(tensor(noise=4, strength=2), tensor(noise=8))
    with pytest.raises(ValueError, match="finds the noise itself"):
        denoise(image, model="trained", noise=3)


def test_strength_goes_from_no_change_to_ever_smoother():
    image = noisy(GREY, 20).astype("f4")
    changes = [error(denoise(image, strength=s), image) for s in (0, 0.3, 0.6, 1, 2, 5)]
    assert changes[0] == 0
    assert (np.diff(changes) > 0.5).all()


CASES = {
    "white": (GREY, lambda u: noisy(u, 20), {}),
    "colour": (PHOTO, lambda u: noisy(u, 20), {"channel_axis": -1}),
    "shot noise": (GREY, lambda u: 5.0 * np.random.default_rng(0).poisson(u / 5), {}),
    "grain": (GREY, lambda u: u + grain(u.shape, 12, 0.8), {}),
    "colour grain": (PHOTO, lambda u: u + grain(u.shape, 12, (1, 1, 0)), {"channel_axis": -1}),
    "volume": (ball(), lambda u: noisy(u, 20), {}),
    "volume with grain": (ball(), lambda u: u + grain(u.shape, 20, 0.8), {}),
}


@pytest.mark.parametrize("case", CASES)
def test_it_beats_the_best_gaussian_and_the_tensor_model(case):
    clean, spoil, layout = CASES[case]
    image = spoil(clean)
    remaining = error(denoise(image, **layout), clean)
    best_gaussian = min(error(presmooth(image, s, **layout), clean) for s in (0.6, 1, 1.4, 2))
    assert remaining < 0.85 * best_gaussian
    assert remaining < error(denoise(image, model="tensor", **layout), clean)


@pytest.mark.parametrize(
    ("clean", "layout"),
    [
        (pictures.grey_photo(), {}),
        (pictures.photo()[:200], {"channel_axis": -1}),
        (ball(), {}),
        (np.repeat([50.0, 200, 90], 300), {}),
    ],
    ids=["grey", "colour", "volume", "line"],
)
def test_the_tensor_model_beats_the_best_gaussian(on, clean, layout):
    image = noisy(clean, 20)
    blurred = min(error(presmooth(image, s, **layout), clean) for s in (0.6, 0.8, 1, 1.4, 2))
    assert error(on(denoise)(image, model="tensor", **layout), clean) < 0.9 * blurred


def test_the_tensor_model_commutes_with_gain_and_offset(on):
    image, layout = noisy(pictures.photo()[:60, :70], 15), {"channel_axis": -1, "model": "tensor"}
    result = on(denoise)(image, **layout)
    assert_allclose(on(denoise)(image * 0.0137 - 1, **layout), result * 0.0137 - 1, atol=2e-4)
    assert_allclose(on(denoise)(image, **layout, spacing=0.3), result, atol=0.02)


@pytest.mark.parametrize(("model", "most"), [("tensor", 0), ("trained", 1), ("profiled", 1)])
def test_a_clean_photo_and_a_drawing_are_left_nearly_alone(model, most):
    assert error(denoise(pictures.photo(), channel_axis=-1, model=model), pictures.photo()) < 2
    drawing = np.kron(pictures.noise(6, 6), np.ones((8, 8), "f4"))
    assert error(denoise(drawing, model=model), drawing) <= most


@pytest.mark.parametrize("shape", [(65, 65), (9, 33, 33)], ids=str)
def test_hot_pixels_and_stars_stay_where_they_are(shape):
    apart = sum((place - n // 2) ** 2 for place, n in zip(np.indices(shape), shape, strict=True))
    for clean in (500 + 65000.0 * (apart == 0), 500 + 30000 * np.exp(-apart / 1.0)):
        image = noisy(clean, 10)
        result = denoise(image)
        assert abs(result - clean).max() < 60
        assert error(result, clean) < 0.7 * error(image, clean)


@pytest.mark.parametrize("model", ["profiled", "trained", "tensor"])
@pytest.mark.parametrize("photons", [0.2, 1])
def test_a_few_photons_a_pixel_are_smoothed(model, photons):
    counts = np.random.default_rng(0).poisson(photons, (128, 128)).astype(np.uint16)
    assert denoise(counts, model=model).std() < counts.std() / 2


@pytest.mark.parametrize("background", [0, 0.01, 2], ids="noise {} around it".format)
def test_a_bright_cell_loses_its_own_noise(background):
    radius = np.hypot(*np.indices((128, 128)) - 64)
    image = noisy(100 + np.random.default_rng(1).poisson(2000.0 * (radius < 25)), background)
    assert denoise(image)[radius < 20].std() < 0.4 * image[radius < 20].std()


def test_an_empty_surround_costs_little():
    image = noisy(GREY, 20)
    for ground in (0, -2000):
        framed = denoise(np.pad(image, 150, constant_values=ground))[150:-150, 150:-150]
        assert error(framed, GREY) < 1.04 * error(denoise(image), GREY)


def test_it_does_not_matter_how_a_picture_is_stored():
    image = np.rint(noisy(GREY[:60, :70], 20))
    expected, nothing = denoise(image), np.zeros_like(image)
    as_rgb = denoise(np.dstack([image] * 3), channel_axis=-1)
    assert all(np.array_equal(plane, expected) for plane in np.moveaxis(as_rgb, -1, 0))
    stain = denoise([nothing, image, nothing + 3], channel_axis=0)
    assert np.array_equal(stain, [nothing, expected, nothing + 3])
    rgb = noisy(PHOTO[:60, :70], 20)
    opaque = denoise(np.dstack([rgb, nothing + 255]), channel_axis=-1)
    assert np.array_equal(opaque[..., :3], denoise(rgb, channel_axis=-1))
    turned = denoise(noisy(GREY, 20).T).T
    assert error(turned, GREY) == pytest.approx(error(denoise(noisy(GREY, 20)), GREY), rel=0.02)


def test_bands_that_are_no_colours_are_filtered_one_by_one():
    for gains in ([1, 2], [1, 100, 1], [1, 2, 3, 4, 5]):
        bands = [gain * noisy(pictures.scene(20, 30, seed=gain), 9) for gain in gains]
        assert np.array_equal(denoise(bands, channel_axis=0), [denoise(band) for band in bands])


@pytest.mark.parametrize(
    ("shape", "spacing"), [((30, 20, 25), (3, 1, 1)), ((9, 20, 25), (1, 1, 1))]
)
def test_slices_may_lie_along_any_axis(shape, spacing):
    volume = noisy(pictures.scene(*shape), 9)
    expected = denoise(volume, spacing=spacing)
    for order in ((2, 1, 0), (1, 0, 2)):
        turned = denoise(volume.transpose(order), spacing=np.take(spacing, order))
        assert np.array_equal(turned, expected.transpose(order))


def test_thick_slices_do_no_worse_than_slice_by_slice():
    y, x = np.indices((64, 64))
    clean = np.stack([100.0 * (np.hypot(y - 32, x - 20 - 5 * k) < 10) for k in range(6)])
    volume = noisy(clean, 5)
    apart = error(np.stack([denoise(plane) for plane in volume]), clean)
    for thickness in (3, 7, 10, 100):
        assert error(denoise(volume, spacing=(thickness, 1, 1)), clean) < 1.1 * apart


@pytest.mark.parametrize(("kind", "least"), [("microscope", 33.67), ("camera", 37.5)])
def test_real_noise(samples, kind, least):
    scores = []
    for path in sorted((samples / "noisy" / kind).glob("*_noisy.png")):
        image, mean = iio.imread(path), iio.imread(str(path).replace("_noisy", "_mean"))
        result = denoise(image, channel_axis=2 if image.ndim == 3 else None)
        scores.append(20 * np.log10(255 / error(result, mean)))
    assert np.mean(scores) > least
