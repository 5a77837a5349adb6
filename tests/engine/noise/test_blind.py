"""The blind estimate on kinds of noise that are simulated here, apart from the training's."""

import io
import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image, ImageDraw, ImageFont
from scipy import fft, ndimage
from skimage import data, transform

from imdiffuse import denoise, measure_noise
from imdiffuse._noise.blind import _within_what_is_seen
from imdiffuse._noise.calm import calm_of
from imdiffuse._noise.features import members_of
from imdiffuse._noise.patches import Patches, covering_knots
from tests import pictures

CAMERA = data.camera()[::2, ::2].astype(float)


def compressed(image):
    file = io.BytesIO()
    Image.fromarray(image.round().clip(0, 255).astype("u1")).save(file, "JPEG", quality=80)
    return np.asarray(Image.open(file), float)


def ct(rng):
    """A phantom in air, in Hounsfield units."""
    angles = np.linspace(0, 180, 300, endpoint=False)
    exact = transform.radon(transform.resize(data.shepp_logan_phantom(), (240, 240)) * 0.06, angles)
    counted = -np.log(rng.poisson(4e4 * np.exp(-exact)) / 4e4)
    return [
        transform.iradon(s, angles, filter_name="hann") / 0.012 * 1000 - 1000
        for s in (counted, exact)
    ]


def mri(rng):
    """Half of k-space along each axis is filled with zeros."""
    measured = np.hypot(*np.meshgrid(*[np.fft.fftfreq(256)] * 2)) < 0.25
    noise = rng.normal(0, 20, (2, 256, 256))
    signals = CAMERA + 40 + noise[0] + 1j * noise[1], CAMERA + 40
    return [abs(np.fft.ifft2(np.fft.fft2(signal) * measured)) for signal in signals]


def radar(rng):
    return (CAMERA + 10) * np.sqrt(rng.gamma(4, 1 / 4, CAMERA.shape)), 0.97 * (CAMERA + 10)


def film(rng):
    return CAMERA + np.sqrt(CAMERA * (270 - CAMERA)) * pictures.grain(
        CAMERA.shape, 0.08, 0.8
    ), CAMERA


def radiograph(rng):
    """Steps on a scintillator: coarse mottle under a camera's white noise."""
    steps = ndimage.gaussian_filter(
        np.kron([[180, 60, 180], [180, 120, 90]], np.ones((128, 86))), 2
    )
    return steps + pictures.grain(steps.shape, 8, 1.5) + rng.normal(0, 12, steps.shape), steps


def web_copy(rng):
    """Shrunk to half, sharpened and compressed."""

    def shrunk(image):
        small = transform.rescale(image, 0.5, order=3)
        return (1.5 * small - 0.5 * ndimage.gaussian_filter(small, 1)).clip(0, 255)

    clean = data.camera() * 0.8 + 25
    return compressed(shrunk(clean + pictures.grain(clean.shape, 9, 0.7))), shrunk(clean)


def pet(rng):
    """A small body, whose coarse noise ends where it does."""
    body = ndimage.gaussian_filter(1000.0 * (np.hypot(*np.indices((144, 144)) - 70) < 32), 1.3)
    return body * (1 + pictures.grain(body.shape, 0.1, 1.1)), body


def pet_with_scatter(rng):
    """Its ground is not empty, but has a thousandth of the body's noise."""
    radii = np.hypot(*np.indices((200, 200)) - 100)
    body = ndimage.gaussian_filter(12000.0 * (radii < 25) + (radii < 86), 0.9)
    return body * (1 + pictures.grain(body.shape, 1, 1) * np.where(radii < 29, 0.07, 0.6)), body


def ct_on_the_web(rng):
    noisy, clean = (transform.rescale(u, 0.6, order=3) / 8 + 140 for u in ct(rng))
    return compressed(noisy), clean.clip(0, 255)


def brushed(rng):
    """Noise of no instrument: drawn out along circles, and stronger towards one side."""
    y, x = np.indices(CAMERA.shape) - 127.5
    grain, turns = rng.normal(size=CAMERA.shape), np.arctan2(y, x)
    streaks = sum(
        ndimage.map_coordinates(
            grain, (y + 127.5 + step * np.cos(turns), x + 127.5 - step * np.sin(turns)), mode="wrap"
        )
        for step in range(-2, 3)
    )
    return CAMERA + streaks * (5 + x / 50), CAMERA


def gain(result, noisy, clean):
    return 20 * np.log10(pictures.error(noisy, clean) / pictures.error(result, clean))


GRASS_COUNTS = pytest.mark.xfail(strict=True, reason="the grass passes for noise: it gets 0.73")
KINDS = ct, radar, web_copy, radiograph, pet, pet_with_scatter, ct_on_the_web, brushed


@pytest.mark.parametrize(
    ("kind", "share"),
    [
        *((kind, 0.75) for kind in KINDS),
        *((kind, 0.7) for kind in (mri, film)),
        *(pytest.param(kind, 0.75, marks=GRASS_COUNTS) for kind in (mri, film)),
    ],
)
def test_a_blind_run_has_most_of_the_gain_of_measured_noise(kind, share):
    noisy, clean = kind(np.random.default_rng(0))
    possible = gain(denoise(noisy, noise=measure_noise(noisy, reference=clean)), noisy, clean)
    assert possible > 1.5
    assert gain(denoise(noisy), noisy, clean) > share * possible


def test_thumbnails_with_faint_noise_gain_on_average_and_a_loss_is_told():
    photos = data.camera(), data.astronaut()[..., 1], data.coffee()[..., 1], data.chelsea()[..., 1]
    gains = []
    for photo in photos:
        for factor in (6, 8):
            clean = np.asarray(Image.fromarray(photo).reduce(factor), float)
            with warnings.catch_warnings(record=True, action="always") as told:
                gains.append(gain(denoise(noisy := pictures.noisy(clean, 2)), noisy, clean))
            assert gains[-1] > -1 or "in doubt" in str(told[0].message)
    assert np.mean(gains) > 0


@pytest.mark.filterwarnings("ignore:denoise")
def test_a_small_mr_slice_keeps_its_anatomy():
    """Its edges ring, and hardly a patch of the body is calm. The air tells the noise."""
    k_space = np.fft.fftshift(np.fft.fft2(np.pad(data.shepp_logan_phantom() ** 0.5, 56)))
    signal = np.fft.ifft2(np.fft.ifftshift(k_space[224:288, 224:288])) * (1000 / 64)
    noise = np.random.default_rng(0).normal(0, 10, (2, 50, 64, 64))
    shots = abs(signal + noise[0] + 1j * noise[1])
    assert gain(denoise(shots[0]), shots[0], shots[1:].mean(axis=0)) > -1


def test_a_crowded_star_field_from_the_web_keeps_its_faint_stars():
    """Hardly a patch is empty, and the stars are spread as evenly as noise."""
    rng, sky = np.random.default_rng(0), np.zeros((512, 512))
    np.add.at(sky, tuple(rng.integers(512, size=(2, 4000))), 400 / rng.uniform(0.01, 1, 4000))
    sky = ndimage.gaussian_filter(sky, 1.2) + 20
    noisy, clean = (
        transform.downscale_local_mean(image, 2).clip(0, 255) for image in (rng.poisson(sky), sky)
    )
    noisy = compressed(noisy)
    assert gain(denoise(noisy), noisy, clean) > 0.5


def test_the_finest_diagonal_gets_no_more_noise_than_the_picture_has_there():
    spectrum = np.ones((1, 15))
    image = fft.idctn(
        np.random.default_rng(0).normal(size=(10, 16, 10, 16))
        * np.where(np.logical_and.outer(*[np.arange(16) >= 8] * 2), 0.3, 1)[:, None],
        axes=(1, 3),
        norm="ortho",
    ).reshape(1, 1, 160, 160)
    patches = Patches.of(image, False)
    capped = _within_what_is_seen(spectrum, patches, np.full(100, patches.unit**-2))[0]
    assert_allclose(capped[:14] / capped[0], np.where(np.arange(14) == 8, 0.3, 1), rtol=0.05)


def test_the_anchor_is_the_variance_of_the_calm_patches_whatever_the_others_hold():
    rng = np.random.default_rng(0)
    image = np.linspace(0, 200, 320) + rng.normal(0, 4, (320, 320))
    image[160:] += rng.normal(0, 30, (160, 320))
    patches = Patches.of(image[None, None], False)
    knots = covering_knots(patches.tones)
    calm = calm_of(patches, knots, members_of(patches, knots)).calm
    assert_allclose(np.sqrt(calm[0, 1:-1]) * patches.unit, 4, rtol=0.08)


def test_air_does_not_decide_for_a_body():
    body = np.hypot(*np.indices((384, 384)) - 192) < 110
    clean = ndimage.gaussian_filter(np.where(body, 40.0, -1000), 1)
    noise = measure_noise(clean + pictures.grain(clean.shape, 1, 0.8) * np.where(body, 30, 2))
    assert noise.level(40) == pytest.approx(30, rel=0.2)
    assert noise.level(-1000) < 5


@pytest.mark.parametrize("shape", [(1500, 1500), (60, 200, 200)], ids=str)
@pytest.mark.parametrize("with_reference", [False, True])
def test_the_curve_reaches_a_few_bright_objects(shape, with_reference):
    clean = np.zeros(shape, np.float32)
    for place in np.array([[0.29, 0.31, 0.52], [0.7, 0.52, 0.11], [0.51, 0.73, 0.8]]):
        clean[tuple((place[-len(shape) :] * shape).astype(int))] = 1
    clean = ndimage.gaussian_filter(clean, (1.5, 5, 5)[-len(shape) :])
    clean = 2 + clean * 400 / clean.max()
    noisy = np.random.default_rng(0).poisson(clean)
    noise = measure_noise(noisy, reference=clean if with_reference else None)
    assert noise.brightness[0][-1] > 300
    assert_allclose(noise.level([2, 225]), [2**0.5, 15], rtol=0.3)


@pytest.mark.parametrize(("size", "ink", "paper"), [(9, "black", "white"), (13, "#9cf", "#223")])
def test_print_stays_as_it_is_and_the_user_is_told(size, ink, paper):
    page = Image.new("RGB", (400, 300), paper)
    words = re.findall(
        r"\S+", "Sphinx of black quartz, judge my vow; 17 wizards box 40 FLYING jays."
    )
    for line, rng in enumerate(np.random.default_rng(0).spawn(30)):
        text = " ".join(rng.choice(words, 25))
        ImageDraw.Draw(page).text((3, line * (size + 3)), text, ink, ImageFont.load_default(size))
    with pytest.warns(UserWarning, match="denoise: found no noise, and changed nothing"):
        assert np.array_equal(denoise(np.asarray(page), channel_axis=-1), page)


@pytest.mark.parametrize("size", [3, 5, 9])
def test_a_mask_of_scattered_objects_stays_as_it_is(size):
    mask = 255 * ndimage.maximum_filter(np.random.default_rng(0).random((400, 400)) < 5e-4, size)
    with pytest.warns(UserWarning, match="found no noise"):
        assert np.array_equal(denoise(mask), mask)


def test_a_channel_without_noise_is_named():
    drawing = np.kron(np.random.default_rng(0).integers(0, 2, (26, 26)), np.full((10, 10), 200))
    image = np.stack([pictures.noisy(CAMERA, 9), drawing[:256, :256]])
    with pytest.warns(UserWarning, match="no noise in channel 1,"):
        denoise(image, channel_axis=0)


def test_plain_noise_and_a_constant_picture_get_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert pictures.error(denoise(pictures.noisy(CAMERA, 15)), CAMERA) < 9
        assert (denoise(np.full((40, 40), 7)) == 7).all()


def test_hot_pixels_that_outweigh_the_noise_are_named_and_thin_lines_are_not():
    image = pictures.noisy(CAMERA, 4)
    image[40::50] += 500
    with warnings.catch_warnings(record=True, action="always") as told:
        denoise(image)
    assert not [warning for warning in told if "hot pixels" in str(warning.message)]
    image = pictures.noisy(CAMERA, 4) + 500 * (np.random.default_rng(1).random(CAMERA.shape) < 2e-3)
    with pytest.warns(UserWarning, match="hot pixels.*holes: outliers"):
        denoise(image)


def test_an_estimate_in_doubt_names_the_cure(monkeypatch):
    monkeypatch.setattr("imdiffuse._noise.blind._MOST_LOG_ODDS", -100)
    for function in (denoise, measure_noise):
        with pytest.warns(UserWarning, match="in doubt.*plain part.*repeats") as told:
            function(pictures.noisy(CAMERA, 15))
        assert told[0].filename == __file__


def test_a_small_body_whose_grain_is_taken_for_texture_is_in_doubt(monkeypatch):
    """The networks are sure of themselves here, and the ground has plenty of calm patches."""

    def all_texture_but_the_ground(features):
        outputs = np.full((len(features.knots), 2), (-2.5, -9), np.float32)
        outputs[0, 0] = 0
        return outputs, np.zeros((1, 45), np.float32)

    monkeypatch.setattr("imdiffuse._noise.blind._mean_answer", all_texture_but_the_ground)
    with pytest.warns(UserWarning, match="in doubt"):
        measure_noise(pet_with_scatter(np.random.default_rng(0))[0])


def test_a_number_is_white_noise_for_the_default_model():
    noisy = pictures.noisy(CAMERA, 25)
    result = denoise(noisy, noise=25)
    assert np.array_equal(result, denoise(noisy, noise=25, model="profiled"))
    pictures.assert_range_kept(result, noisy, 1e-4)
    tensor = denoise(noisy, noise=25, model="tensor")
    assert pictures.error(result, CAMERA) < 0.95 * pictures.error(tensor, CAMERA)


def test_a_narrow_picture_is_filtered_as_its_transpose_would_be(on):
    clean = np.tile(CAMERA[:, 100:124], (2, 1))
    noisy = clean + pictures.grain(clean.shape, 12, (1.2, 0.3))
    noise, across = (measure_noise(a, reference=b) for a, b in [(noisy, clean), (noisy.T, clean.T)])
    result = on(denoise)(noisy, noise=noise)
    assert pictures.error(result, denoise(noisy.T, noise=across).T) < 0.3
    assert pictures.error(result, denoise(noisy, noise=noise, estimator="legacy")) > 0.6


def test_stars_on_a_sky_that_was_set_to_black_are_no_noise():
    rng = np.random.default_rng(0)
    sky = ndimage.gaussian_filter((rng.random((500, 500)) < 0.002) * rng.pareto(2, (500, 500)), 0.6)
    sky = np.where(sky > 0.12, 500 * sky, 0).clip(0, 255).round()
    with pytest.warns(UserWarning, match="found no noise"):
        assert np.array_equal(denoise(sky), sky)


def test_all_detail_of_a_plain_picture_is_noise():
    """Coarse grain under white noise looks like texture, so a blind estimate would miss it."""
    shape, shading = (256, 256), np.linspace(100, 130, 256)
    image = pictures.noisy(shading + pictures.grain(shape, 10, 2.5), 15)
    found = measure_noise(image, plain=True)
    true = measure_noise(image, reference=np.broadcast_to(shading, shape))
    assert_allclose(found.level([105, 125]), true.level([105, 125]), rtol=0.06)
    assert_allclose(found.grain, true.grain, rtol=0.05)
    with pytest.raises(ValueError, match="plain is for a single picture"):
        measure_noise(image, plain=True, reference=image)
