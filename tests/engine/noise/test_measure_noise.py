"""`measure_noise` against noise that is known, and its file."""

import json
from importlib.resources import files

import numpy as np
import pytest
import yaml
from jsonschema import Draft202012Validator
from numpy.testing import assert_allclose
from scipy import fft, ndimage

from imdiffuse import denoise, measure_noise
from imdiffuse.cpu import _machine
from tests import pictures
from tests.conftest import choose_backend
from tests.pictures import grain, noisy
from training import noise as simulated

GREY, PHOTO = pictures.grey_photo().astype("f4"), pictures.photo().astype("f4")
RAMP = np.tile(np.linspace(10, 240, 384), (384, 1))


def photons(light, seed=0):
    return 2.0 * np.random.default_rng(seed).poisson(light / 2)


HIGH_ON_PLAIN = pytest.mark.xfail(strict=True, reason="on a plain ramp it is up to 8 % too high")


@pytest.mark.parametrize(
    ("source", "error"),
    [
        ("one", 0.09),
        pytest.param("one", 0.07, marks=HIGH_ON_PLAIN),
        ("reference", 0.03),
        ("repeats", 0.03),
    ],
)
def test_the_level_follows_the_brightness(source, error):
    shots = np.stack([photons(RAMP, seed) for seed in range(3)])
    arguments = {"one": {}, "reference": {"reference": RAMP}, "repeats": {"time_axis": 0}}[source]
    measured = measure_noise(shots if source == "repeats" else shots[0], **arguments)
    tones = np.array([30, 80, 150, 220][source == "one" :])  # Another test has the darkest.
    assert_allclose(measured.level(tones), np.sqrt(2 * tones), rtol=error)
    assert_allclose(measured.grain, 1, atol=0.15)


def test_a_blind_estimate_follows_the_steep_dark_end():
    assert measure_noise(photons(RAMP)).level(30) == pytest.approx(np.sqrt(60), rel=0.07)


def test_an_empty_surround_says_nothing():
    framed = np.pad(noisy(GREY, 10)[:, 300:], 200)
    assert measure_noise(framed).level(100) == pytest.approx(10, rel=0.1)


def test_the_grain_is_the_spectrum_by_octave_and_direction():
    noise = grain((512, 512), 9, (1.1, 0.4)) + noisy(np.zeros((512, 1)), 2)
    cells = noise.reshape(32, 16, 32, 16).swapaxes(1, 2).reshape(-1, 16, 16)
    power = np.square(fft.dctn(cells, axes=(1, 2), norm="ortho")).mean(axis=0)
    variance = (power.sum() - power[0, 0]) / 255
    bands = [power[:n, n : 2 * n] for n in (8, 4, 2, 1)] + [
        power[n : 2 * n, :n] for n in (8, 4, 2, 1)
    ]
    bands += [power[n : 2 * n, n : 2 * n] for n in (8, 4, 2, 1)] + [power[2:, 0], power[0, 2:]]
    measured = measure_noise(noise + 100, reference=np.full(noise.shape, 100))
    assert_allclose(
        measured.grain[0][:14], [np.sqrt(band.mean() / variance) for band in bands], atol=0.01
    )
    assert measured.level(100) == pytest.approx(np.sqrt(variance), rel=0.02)


def test_colour_noise_and_brightness_noise_are_told_apart():
    image = PHOTO + noisy(np.zeros((400, 600, 1)), 6)
    measured = measure_noise(image, reference=PHOTO, channel_axis=-1)
    assert measured.colour
    assert_allclose(measured.grain[0][:3], np.sqrt(3), rtol=0.03)
    assert np.max(np.array(measured.grain)[1:, :14]) < 0.01


def test_a_volume_has_a_grain_between_its_slices():
    clean = pictures.ball(64)
    noise = grain(clean.shape, 10, (0.8, 0, 0))
    expected = np.diff(noise, axis=0).std() / np.sqrt(2) / 10
    with_reference = measure_noise(clean + noise, reference=clean, spacing=(2, 1, 1))
    assert with_reference.grain[0][-1] == pytest.approx(expected, abs=0.02)
    alone = measure_noise(clean + noise, spacing=(2, 1, 1))
    assert alone.grain[0][-1] == pytest.approx(expected, abs=0.15)


KINDS = ["white", "photons", "correlated", "magnitude", "speckle", "heavy", "stripes"]


@pytest.mark.parametrize("kind", [*KINDS, "camera", "camera_jpeg", "camera_cleaned"])
def test_every_simulated_kind_is_found_in_one_picture(kind):
    """No network has seen this photo."""
    clean = PHOTO.transpose(2, 0, 1)[:, None] if "camera" in kind else GREY[None, None]
    clean, errors = ndimage.gaussian_filter(clean[..., :320, 100:500], (0, 0, 0.7, 0.7)), []
    for seed in range(7):
        rng = np.random.default_rng(seed)
        if kind == "stripes":
            image = noisy(clean, 8) + 5 * simulated.stripes(rng, clean.shape)
        else:
            image = getattr(simulated, kind)(rng, clean)
        truth, estimates = (image - simulated.unbiased(image, clean)).std(), []
        for reference in (None, simulated.unbiased(image, clean)):
            noise = measure_noise(image, reference=reference, channel_axis=0)
            tones = ndimage.uniform_filter(image, (1, 1, 5, 5))
            levels = [noise.level(plane, channel) for channel, plane in enumerate(tones)]
            estimates.append(np.sqrt(np.mean(np.square(levels))))
        errors.append(abs(np.log(np.divide(estimates, truth))))
    assert (np.median(errors, axis=0) < (0.15, 0.07)).all()
    assert np.max(errors, axis=0)[1] < 0.15


def test_what_moves_between_repeats_is_left_out():
    shots = noisy(np.stack([RAMP] * 2), 5)
    shots[1, 50:150, 100:250] += GREY[100:200, 200:350] - 100
    measured = measure_noise(shots, time_axis=0)
    assert_allclose(measured.levels, 5, rtol=0.06)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda u: np.roll(u, (1, -3), (0, 1)), "shifted by -3, 1 pixels"),
        (lambda u: np.roll(u, 1, 1), "shifted by 1, 0 pixels"),
        (lambda u: u * 1.4, "differs in exposure"),
        (lambda u: u + 60, "differs in exposure"),
        (lambda u: u[::-1, ::-1].T, "different scene"),
    ],
)
def test_a_reference_that_does_not_fit_is_named(spoil, words, recwarn):
    clean = GREY[:, :400]
    with pytest.warns(UserWarning, match=words):
        measure_noise(noisy(clean, 15), reference=spoil(clean))
    measure_noise(noisy(clean, 15), reference=clean)
    measure_noise(noisy(np.stack([clean] * 2), 40), time_axis=0)
    measure_noise(grain((2, 300, 300), 9, (0, 2, 2)), time_axis=0)
    assert not recwarn


def test_masked_pixels_and_empty_images_say_nothing():
    image = noisy(GREY, 10)
    image[:, :300] = noisy(GREY, 40)[:, :300]
    assert measure_noise(image, mask=np.indices(GREY.shape)[1] >= 300).level() == pytest.approx(
        10, rel=0.1
    )
    for nothing in (np.zeros((40, 40)), np.full((40, 40), np.nan)):
        assert measure_noise(nothing).level() == 0


def test_every_instruction_set_finds_the_same(monkeypatch):
    image, measurements = noisy(PHOTO[:100, :150], 7), set()
    for isa in _machine.instruction_sets():
        choose_backend(isa, monkeypatch)
        measurements.add(measure_noise(image, channel_axis=-1))
    assert len(measurements) == 1


@pytest.mark.parametrize("gain", [1, 3e-9, 7e11])
@pytest.mark.parametrize("shape", [(1, 60, 70), (3, 60, 70), (2, 9, 30, 40)], ids=str)
def test_the_file_is_short_fits_its_schema_and_gives_the_same_bytes(shape, gain, tmp_path):
    image, file = noisy(pictures.scene(*shape), 9) * gain, tmp_path / "new" / "a.noise.yaml"
    measure_noise(image, channel_axis=0).save(file)
    assert len(file.read_text().splitlines()) < 35
    schema = json.loads(files("imdiffuse.schemas").joinpath("noise.schema.json").read_text())
    Draft202012Validator(schema).validate(yaml.safe_load(file.read_text()))
    expected = denoise(image, channel_axis=0)
    for source in (file, str(file), yaml.safe_load(file.read_text())):
        assert np.array_equal(denoise(image, channel_axis=0, noise=source), expected)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_may_be_written_by_hand(encoding, tmp_path):
    text = "# Caméra\r\nnoise_version: 1\r\nlevels:\r\n- {brightness: [0], level: [9e0]}\t\r\n"
    (tmp_path / "a.yaml").write_bytes(text.encode(encoding))
    image = noisy(GREY[:40, :50], 9)
    expected = denoise(image, model="profiled", noise=9)
    assert np.array_equal(denoise(image, noise=tmp_path / "a.yaml"), expected)


CURVE = "{brightness: [0, 9], level: [1, 2]}"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "lacks noise_version"),
        ("version: 3\nstages: []", "lacks noise_version"),
        ("noise_version: 2", "too new; upgrade"),
        ("noise_version: 1", "'levels' is a required"),
        ("noise_version: [", "not valid YAML .line 1"),
        ("a: &a [1]\nb: *a", "aliases"),
        ("[" * 5000, "nested too deeply"),
        (f"{{noise_version: 1, levels: [{CURVE}], grains: []}}", "'grains' was unexpected"),
        (f"{{noise_version: 1, levels: [{CURVE.replace('2]', '-2]')}]}}", "levels.0.level.1"),
        (f"{{noise_version: 1, levels: [{CURVE.replace('2]', '.nan]')}]}}", "levels.0.level.1"),
        (f"{{noise_version: 1, levels: [{CURVE.replace(', 2]', ']')}]}}", "one level for each"),
        (f"{{noise_version: 1, levels: [{CURVE.replace('9]', '-9]')}]}}", "must rise"),
        (f"{{noise_version: 1, levels: [{CURVE}], grain: [{{}}, {{}}]}}", "one of each"),
        (f"{{noise_version: 1, levels: [{CURVE}], colour: true}}", "needs 3 levels"),
        (f"{{noise_version: 1, levels: [{CURVE}, {CURVE}]}}", "that of 2 channels, but 1 is"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_refused_with_its_fault(text, words, tmp_path):
    (tmp_path / "a.yaml").write_text(text)
    with pytest.raises(ValueError, match=words):
        denoise(np.eye(9), noise=tmp_path / "a.yaml")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"reference": np.eye(3)}, "reference must be of the image's shape"),
        ({"reference": np.eye(4), "time_axis": 0}, "either reference or time_axis"),
        ({"time_axis": 2}, "time_axis must be"),
        ({"time_axis": 0, "channel_axis": -2}, "must differ"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        measure_noise(np.eye(4), **arguments)


@pytest.mark.parametrize("value", [0, 3000, 60000])
def test_hot_and_dead_pixels_are_no_noise(value):
    image = np.random.default_rng(0).normal(1000, 10, (200, 200))
    image[5::13, 3::17] = image[100, 40:70] = value
    assert measure_noise(image).level() == pytest.approx(10, rel=0.1)


def test_a_small_picture_that_has_turned_against_its_reference_is_named():
    clean = pictures.grey_photo()[100:164, 200:264].astype(float)
    turned = ndimage.rotate(clean, 2, reshape=False, mode="nearest")
    with pytest.warns(UserWarning, match="have moved against its reference"):
        measure_noise(pictures.noisy(turned, 2), reference=clean)


@pytest.mark.filterwarnings("error")
def test_a_clean_phantom_with_a_slightly_brighter_reference_is_not_called_swapped():
    phantom = 1000.0 * (np.hypot(*np.indices((128, 128)) - 64) < 40)
    noise = measure_noise(pictures.noisy(phantom, 2), reference=1.003 * phantom)
    assert noise.level(0) == pytest.approx(2, rel=0.1)
