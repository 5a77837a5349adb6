"""`pipeline noise`, and noise files and printed noise in pipelines."""

import hashlib
import json
import re
import shutil
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
import yaml
from numpy.testing import assert_allclose

from imdiffuse import denoise, load_pipeline, measure_noise, read, write
from tests import pictures

GREY, PHOTO = pictures.grey_photo()[100:228, 200:392], pictures.photo()[100:228, 200:392]
PINNED = {"stage": "denoise", "noise": "a.noise.yaml"}


def shot(clean, level, seed=0, dtype="u2"):
    noise = np.random.default_rng(seed).normal(0, level, clean.shape)
    return np.rint(clean + noise).clip(0, np.iinfo(dtype).max).astype(dtype)


def levels(file="a.noise.yaml"):
    return [np.median(curve["level"]) for curve in yaml.safe_load(Path(file).read_text())["levels"]]


def stack(name, data, axes):
    tifffile.imwrite(name, data, metadata={"axes": axes}, photometric="minisblack")


@pytest.mark.parametrize(
    "arguments",
    [
        "in/0.tif",
        "in",
        "in/0.tif --references clean.tif",
        "in --references clean.tif",
        "in/2.tif in/1.tif --references means/1.tif means/2.tif",
        "in --repeats",
        "series.ome.tif --repeats",
        "series.ome.tif --references clean.tif",
    ],
)
def test_the_noise_is_in_the_units_of_the_files(cli, arguments):
    clean = GREY * 12.0 + 500
    shots = np.stack([shot(clean, 90, seed) for seed in range(3)])
    for number, frame in enumerate(shots):
        write(f"in/{number}.tif", frame)
        write(f"means/{number}.tif", np.float32(clean))
    write("clean.tif", np.float32(clean))
    stack("series.ome.tif", shots, "TYX")
    said = cli("noise", *arguments.split(), "-o", "a.noise.yaml", "--plot", "plot.png")
    assert levels() == [pytest.approx(90, rel=0.08)]
    assert "standard deviation" in said.out
    assert "note" not in said.err
    assert ("paired" in said.err) == ("means/2" in arguments)
    assert read("plot.png").data.std() > 10


def test_a_crop_is_measured_alone(cli):
    write("in.png", np.hstack([shot(GREY + 300.0, 30), shot(GREY + 300.0, 8)]))
    cli("noise", "in.png", "--crop", "192,0,999,999", "-o", "a.noise.yaml")
    assert levels() == [pytest.approx(8, rel=0.15)]


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("a.png --repeats", 2, "two or more files"),
        ("a.png --repeats --references b.png", 2, "not both"),
        ("a.png b.png rgb.png --references small.png x.png", 2, "3 images and 2 references"),
        ("a.png --references small.png", 1, "differ in their size"),
        ("a.png small.png --repeats", 1, "differ in their size"),
        ("a.png rgb.png", 1, "differ in their channels"),
        ("a.png --crop 500,0,9,9", 2, "lies outside a.png"),
        ("a.png --plot a.png", 2, "would overwrite the input"),
        ("a.png -o noise.png", 2, "give --plot"),
        ("a.png --references x.png", 1, "a.png: its reference is shifted by 2, 0"),
    ],
)
def test_what_cannot_be_measured_is_named(cli, arguments, status, words):
    images = {"a": GREY, "b": GREY, "rgb": PHOTO, "small": GREY[:50], "x": np.roll(GREY, 2, 1)}
    for seed, (name, image) in enumerate(images.items()):
        write(f"{name}.png", shot(image, 5, seed, "u1"))
    assert words in cli("noise", *arguments.split(), expect=status).err


@pytest.mark.parametrize("axes", ["YX", "YXS", "CYX", "TCYX", "ZYX"])
def test_the_recorded_noise_pins_the_run(cli, axes):
    planes = np.stack([shot(GREY[:48] * 9.0, 40 * (1 + n), n) for n in range(4)])
    images = {
        "YX": planes[0],
        "YXS": shot(PHOTO * 200.0, 900),
        "TCYX": planes.reshape(2, 2, 48, -1),
    }
    write("in.ome.tif", images.get(axes, planes), axes=axes)
    said = cli("run", "denoise", "in.ome.tif", "-o", "auto.ome.tif", "--record", "run.json").out
    (setting,) = json.loads(Path("run.json").read_text())["images"][0]["stages"][0]["settings"]
    assert re.fullmatch(r"Wrote .* s: noise [\d.]+ to [\d.]+\n", said)
    assert (
        "noise" not in cli("run", "denoise", "in.ome.tif", "-o", "b.ome.tif", "--set", setting).out
    )
    assert np.array_equal(read("b.ome.tif").data, read("auto.ome.tif").data)
    assert not np.array_equal(read("b.ome.tif").data, read("in.ome.tif").data)


@pytest.mark.parametrize("scale", ["auto", "native", "data", [-500, 9000]], ids=str)
def test_a_noise_file_means_the_same_on_any_intensity_scale(cli, config, scale):
    image = shot(GREY * 12.0 + 500, 90)
    write("in.tif", image)
    (noise := measure_noise(image)).save("a.noise.yaml")
    job = config(PINNED, version=3, input={"range": scale}, output={"dtype": "float32"})
    cli("run", job, "in.tif", "-o", "out.tif")
    assert_allclose(read("out.tif").data, denoise(image, noise=noise, accuracy="fine"), atol=0.5)


@pytest.mark.parametrize("channels", [None, [2], [1, 0]])
def test_each_channel_gets_its_own_entry_of_the_file(cli, config, channels):
    image = np.stack([shot(GREY + 300.0, level, level) for level in (5, 15, 40)])
    stack("in.ome.tif", image, "CYX")
    cli("noise", "in.ome.tif", "-o", "a.noise.yaml")
    assert_allclose(levels(), (5, 15, 40), rtol=0.25)
    chosen = {"channels": channels} if channels else {}
    job = config(PINNED | chosen, version=3, input={"range": "native"})
    cli("run", job, "in.ome.tif", "-o", "out.ome.tif")
    for number, (channel, result) in enumerate(zip(image, read("out.ome.tif").data, strict=True)):
        is_chosen = channels is None or number in channels
        expected = denoise(channel, accuracy="fine") if is_chosen else channel
        assert_allclose(result, expected, atol=0.51)


def test_the_file_lies_beside_its_config_and_counts_for_records_and_resuming(cli, config):
    write("in.png", shot(GREY, 9, dtype="u1"))
    measure_noise(shot(GREY, 9)).save("jobs/a.noise.yaml")
    run = "run", config(PINNED, name="jobs/job.yaml", version=2), "in.png", "-o", "out.png"
    cli(*run, "--record", "run.json")
    record = json.loads(Path("run.json").read_text())
    digest = hashlib.sha256(Path("jobs/a.noise.yaml").read_bytes()).hexdigest()
    assert record["data_files"] == {"jobs/a.noise.yaml": digest}
    assert "Skipped" in cli(*run, "--resume").out
    assert "would overwrite" in cli(*run, "--record", "jobs/a.noise.yaml", expect=2).err
    first = read("out.png").data
    measure_noise(shot(GREY, 20)).save("jobs/a.noise.yaml")
    assert "Wrote" in cli(*run, "--resume").out
    shutil.move("jobs/a.noise.yaml", "here.yaml")
    assert re.search(r"job.yaml:\d+: .*no such noise file", cli("validate", run[1], expect=2).err)
    cli(*run, "--set", "denoise.noise=here.yaml")
    assert np.array_equal(load_pipeline(record["pipeline"]).apply(read("in.png").data), first)


@pytest.mark.parametrize("noise", ["auto", "a.noise.yaml"])
def test_chunks_give_the_bytes_of_the_whole(noise):
    image = shot(pictures.photo()[:330, :200], 12, dtype="u1")
    measure_noise(image, channel_axis=-1).save("a.noise.yaml")
    pipeline = load_pipeline({"version": 3, "stages": [{"stage": "denoise", "noise": noise}]})
    lazy = pipeline.apply(da.from_array(image, (170, 111, 3)))
    assert np.array_equal(lazy.compute(), pipeline.apply(image))


@pytest.mark.parametrize(("version", "model"), [(1, "trained"), (2, "trained"), (3, "profiled")])
def test_auto_means_the_model_of_its_version(version, model):
    image = pictures.noisy(GREY, 9).astype("f4")
    stages = [{"stage": "denoise", "model": "auto"}]
    pipeline = load_pipeline({"version": version, "input": {"range": "native"}, "stages": stages})
    assert np.array_equal(
        pipeline.apply(image), denoise(image, model=model, estimator="legacy", accuracy="fine")
    )


def test_a_colour_noise_on_luma_is_refused(cli, config):
    write("in.png", shot(PHOTO, 9, dtype="u1"))
    cli("noise", "in.png", "-o", "a.noise.yaml")
    job = config({"stage": "convert_colour", "to": "luma"}, PINNED, version=3)
    assert "that of three colours" in cli("run", job, "in.png", "-o", "out.png", expect=2).err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [("a.npy copy.npy --repeats", "a copy of the other"), ("holes.npy", "every pixel is a hole")],
)
def test_finding_no_noise_gets_a_note(cli, arguments, cause):
    for name, factor in (("a", 1), ("copy", 1), ("holes", np.nan)):
        np.save(name, shot(GREY, 6) * factor)
    assert re.search(f"note: found no noise.*{cause}", cli("noise", *arguments.split()).err)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "noise_version: 1\nlevels:\n- {brightness: [0], level: [5], level: [50]}",
            "line 3: the key 'level' is given twice",
        ),
        ("noise_version: 1\nnoise_version: 1", "line 2: the key 'noise_version' is given twice"),
        ("[" * 10000, "nested too deeply"),
    ],
    ids=["inner key", "outer key", "nesting"],
)
def test_a_noise_file_with_a_faulty_structure_is_refused(text, message):
    Path("a.noise.yaml").write_text(text)
    with pytest.raises(ValueError, match=message):
        denoise(GREY, noise="a.noise.yaml")


def test_a_run_says_that_it_found_no_noise(cli):
    tifffile.imwrite("a.tif", np.kron(np.eye(12, dtype="u1") * 200, np.ones((9, 9), "u1")))
    told = cli("run", "denoise", "a.tif", "-o", "b.tif").err
    assert "found no noise, and changed nothing" in told
    assert "structure" not in told


def test_a_plain_crop_is_measured_without_the_network(cli):
    np.save("in.npy", image := np.float32(100 + pictures.grain((200, 200), 9, 2)))
    cli("noise", "in.npy", "--crop", "0,0,160,128", "--plain", "-o", "a.noise.yaml")
    measure_noise(image[:128, :160], plain=True).save("b.noise.yaml")
    assert Path("a.noise.yaml").read_text() == Path("b.noise.yaml").read_text()
    assert "for single pictures" in cli("noise", "in.npy", "--plain", "--repeats", expect=2).err


def test_references_are_paired_by_their_numbers_and_the_pairs_are_told(cli):
    for number in (2, 9, 10):
        scene = np.roll(GREY, 15 * number, 1).astype("f4")
        write(f"clean/truth_{number:03}.tif", scene)
        write(f"noisy/shot{number}.tif", np.float32(pictures.noisy(scene, 5)))
    told = cli("noise", "noisy", "--references", "clean", "-o", "a.noise.yaml").err
    assert "noisy/shot10.tif is paired with clean/truth_010.tif" in told
    assert_allclose(levels(), 5, rtol=0.1)


def test_a_reference_may_be_masked_or_of_another_depth(cli):
    clean = GREY.clip(20, 235).astype("u1")
    write("a.png", shot(clean, 5, 0, "u1"))
    write("deep.png", np.where(np.indices(clean.shape)[1] < 40, 0, clean * np.uint16(257)))
    cli("noise", "a.png", "--references", "deep.png", "-o", "a.noise.yaml")
    assert levels() == [pytest.approx(5, rel=0.1)]
