"""A view has the pixels that `pipeline run` writes, and costs no more than it must."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import imdiffuse
from imdiffuse.cpu._backend import CpuBackend
from imdiffuse.runner._config import presets
from imdiffuse.runner._tune import views
from imdiffuse.runner._tune.controls import all_kinds
from imdiffuse.runner._tune.session import Session, Stale
from tests import pictures

RECTANGLES = [(0, 0, 37, 21), (150, 133, 50, 41), (301, 250, 59, 50), (99, 7, 1, 1)]


def stage(kind, **arguments):
    return {"stage": kind, **arguments}


def photo():
    return np.pad(pictures.photo(), ((0, 300), (0, 360), (0, 0)), "symmetric")[:300, :360]


def look(session, rectangle, position=(), changes=(), **more):
    state = session.state({})
    for (index, key), text in dict(changes).items():
        state["stages"][index]["values"][key] = text
    place = {"input": 0, "position": dict(position), "rectangle": rectangle, "reduction": 1}
    packed = session.view(state | place | {"before": True} | more)
    start = 8 + int.from_bytes(packed[:8], "little")
    answer = json.loads(packed[8:start])
    for name in ("before", "after"):
        layout = answer[name]
        values = np.frombuffer(
            packed, layout["type"], np.prod(layout["shape"]), start + layout["offset"]
        )
        answer[name] = values.reshape(layout["shape"])
    return answer


def assert_exact(cli, name, file, positions=({},), rectangles=RECTANGLES):
    cli("run", name, file, "-o", "out.tif")
    original, result = imdiffuse.read(file), imdiffuse.read("out.tif")
    session = Session(name, [file], None, None)
    for position in positions:
        for left, top, wide, high in rectangles:
            seen = look(session, (left, top, wide, high), position)
            for side, image in (("before", original), ("after", result)):
                plane = image.data[tuple(position.get(a, slice(None)) for a in image.axes)]
                assert_array_equal(seen[side], np.atleast_3d(plane[top:, left:][:high, :wide]))
    return session


@pytest.mark.parametrize("name", presets.names())
def test_a_preset(cli, name):
    imdiffuse.write("in.png", pictures.noisy(photo(), 9).clip(0, 255).astype("u1"))
    assert_exact(cli, name, "in.png")


STAGES = {
    "automatic values in turn": [stage("diffuse", time=3), stage("diffuse_tensor", time=1)],
    "no finite reach": [stage("diffuse", time=4, scheme="aos"), stage("sharpen", time=0.5)],
    "global contrast": [stage("tv_flow", time=1), stage("enhance_contrast", strength=0.5)],
    "a grid": [stage("denoise"), stage("enhance_contrast", strength=0.3, radius=33, max_gain=2)],
    "on OpenCL": [stage("diffuse", time=2, device="opencl"), stage("curvature_flow", time=1)],
    "switched off": [stage("presmooth", sigma=3, enabled=False), stage("presmooth", sigma=1)],
    "none": [],
}


@pytest.mark.parametrize("holes", [False, True], ids=["whole", "with holes"])
@pytest.mark.parametrize("case", STAGES)
def test_stages(cli, config, case, holes):
    image = pictures.noisy(photo()[..., 1], 9).astype("f4")
    image[140:160, 160:170] *= np.nan if holes else 1
    imdiffuse.write("in.tif", image)
    assert_exact(cli, config(*STAGES[case], version=2), "in.tif")


def test_a_dark_16_bit_picture_with_transparency_that_becomes_8_bits(cli, config):
    image = np.dstack([photo().astype("u2") * 9, np.full((300, 360), 65535, "u2")])
    image[135:145, :, 3], image[150, 160, :3] = 0, 60000
    imdiffuse.write("in.png", image)
    keys = {"version": 2, "input": {"range": "content"}, "output": {"dtype": "uint8"}}
    assert_exact(cli, config(stage("diffuse", time=2, channels=["R", "B"]), **keys), "in.png")


def test_a_stack(cli, config):
    stack = np.stack([pictures.scene(14, 40, 50, seed=n) for n in range(6)]).clip(0, 255)
    imdiffuse.write("in.tif", (stack.reshape(2, 3, 14, 40, 50) * 200).astype("u2"), axes="TCZYX")
    name = config(
        stage("diffuse", time=[1, 2], channels=[0, 1]),
        stage("diffuse", time=1, slicewise=True, channels=[1]),
        stage("presmooth", sigma=0.6, channels=[0, 1]),
    )
    places = [{"T": t, "C": c, "Z": z} for t, c, z in ((0, 0, 0), (1, 1, 7), (1, 2, 3), (0, 1, 13))]
    session = assert_exact(cli, name, "in.tif", places, [(20, 15, 9, 9), (0, 0, 50, 40)])
    seen = look(session, (0, 0, 50, 40), places[1])
    assert (seen["chosen"]["0"]["slot"], seen["chosen"]["0"]["slots"]) == (1, 2)
    pinned = {(0, "contrast"): f"[auto, {seen['chosen']['0']['values']['contrast']}]"}
    assert_array_equal(look(session, (0, 0, 50, 40), places[1], pinned)["after"], seen["after"])
    assert float(seen["chosen"]["1"]["values"]["contrast"]) > 0


def test_the_image_after_each_stage():
    imdiffuse.write("in.png", photo())
    session = Session("enhance", ["in.png"], None, None)
    for until, step in enumerate(imdiffuse.load_pipeline("enhance").steps(photo())):
        expected = np.atleast_3d(step.image[133:174, 150:200])
        assert_array_equal(look(session, RECTANGLES[1], until=until)["after"], expected)


def test_a_reduced_view_is_the_mean_of_the_result(config):
    imdiffuse.write("in.png", photo()[:42, :64])
    session = Session(config(stage("diffuse", time=2)), ["in.png"], None, None)
    whole, small = (look(session, (0, 0, 64, 42), reduction=n)["after"] for n in (1, 4))
    assert_allclose(small[:10], whole[:40].reshape(10, 4, 16, 4, 3).mean(axis=(1, 3)))
    assert_allclose(small[10], whole[40:].reshape(2, 16, 4, 3).mean(axis=(0, 2)))


@pytest.fixture
def calls():
    """The shapes that the stages `near` and `far` have been called with."""
    shapes = []

    def add(image, amount=1):
        shapes.append(image.shape)
        return image + amount

    for name, reach in (("near", 4), ("far", None)):
        imdiffuse.register_stage(name, add, arguments={"amount": {"type": "number"}}, reach=reach)
    imdiffuse.write("in.png", photo()[..., 0])
    return shapes


def test_only_the_region_and_only_the_changed_stages_are_computed(config, calls):
    session = Session(config(stage("near"), stage("near")), ["in.png"], None, None)
    look(session, (100, 100, 50, 40))
    assert calls == [(58, 68), (48, 58)]
    look(session, (100, 100, 50, 40), changes={(1, "amount"): "2"})
    look(session, (110, 110, 20, 20))
    assert calls[2:] == [(48, 58)]


@pytest.mark.parametrize("first", ["near", "far"])
def test_the_whole_image_is_computed_once(config, calls, first):
    session = Session(config(stage(first), stage("diffuse", time=1)), ["in.png"], None, None)
    for time, rectangle in enumerate(RECTANGLES):
        look(session, rectangle, changes={(1, "time"): str(time + 1)})
    assert calls == [(300, 360)]


def test_memory_stays_within_the_budget(cli, config, calls, monkeypatch):
    monkeypatch.setattr(views, "BUDGET", 3 << 20)
    session = assert_exact(cli, config(stage("far"), stage("diffuse", time=1)), "in.png")
    for amount in range(9):
        look(session, RECTANGLES[0], changes={(0, "amount"): str(amount)})
        assert 0 < session.viewer.cache.used <= 3 << 20


def test_a_stale_request_stops_and_shows_progress_until_then(config, calls):
    started, go_on = threading.Event(), threading.Event()

    def wait(image, amount=0):
        started.set()
        go_on.wait(60)
        return image

    imdiffuse.register_stage("wait", wait, arguments={"amount": {"type": "number"}})
    session = Session(config(stage("wait"), stage("near")), ["in.png"], None, None)
    with ThreadPoolExecutor() as pool:
        old = pool.submit(look, session, RECTANGLES[0])
        assert started.wait(60)
        assert session.progress == {"stage": 0, "whole": True, "fraction": 0}
        wanted = session._wanted
        new = pool.submit(look, session, RECTANGLES[0], changes={(0, "amount"): "1"})
        while session._wanted is wanted and not new.done():
            go_on.wait(0.01)
        go_on.set()
        assert isinstance(old.exception(), Stale)
        assert new.result()["after"].shape == (21, 37, 1)
    assert len(calls) == 1


def test_a_new_stage_is_valid_and_so_are_its_sliders_ends(config, calls):
    session = Session(config(), ["in.png"], None, None)
    for name, kind in all_kinds(2).items():
        luma = [{"origin": None, "values": {"stage": "convert_colour", "to": "luma"}}]
        stages = [*luma, {"origin": None, "values": kind["start"]}]
        assert name in "".join(session.diff(session.state({}) | {"stages": stages})["lines"])
        for control in kind["controls"]:
            if control["slider"] and control["key"] in kind["start"]:
                for end in ("low", "high"):
                    extreme = str(control["slider"][end])
                    stages[1]["values"] = kind["start"] | {control["key"]: extreme}
                    assert session.diff(session.state({}) | {"stages": stages})["lines"]
    assert "stages: []" in Path("job.yaml").read_text()


@pytest.mark.parametrize("model", ["trained", "profiled"])
@pytest.mark.parametrize("depth", [1, 6])
def test_denoise_keeps_what_does_not_depend_on_its_strength(config, monkeypatch, depth, model):
    image = np.squeeze([pictures.noisy(photo()[..., 0], 9 + z) for z in range(depth)]).astype("f4")
    imdiffuse.write("in.tif", image)
    name = config(stage("denoise", model=model), input={"range": "native"}, version=4)
    session, position = Session(name, ["in.tif"], None, None), {"Z": 2} if depth > 1 else {}
    expected = imdiffuse.denoise(image, model=model, strength=0.6).reshape(-1, 300, 360)[
        position.get("Z", 0)
    ]
    look(session, RECTANGLES[1], position)
    prepare, launched = CpuBackend.prepare_layer, set()

    def watched(backend, call):
        return lambda *part: (launched.add(call.layer.kernel), prepare(backend, call)(*part))

    monkeypatch.setattr(CpuBackend, "prepare_layer", watched)
    seen = look(session, RECTANGLES[1], position, {(0, "strength"): "0.6"})
    assert_array_equal(seen["after"][..., 0], expected[133:174, 150:200])
    assert launched & {"convolve", "convolve_integers"}
    assert not launched & {"fold", "unfold", "unfold_integers"}


def test_a_time_lapse_and_filled_holes_look_as_they_are_written(cli, config):
    frames = np.float32([pictures.noisy(photo()[..., 0], 9 + t) for t in range(4)])
    frames[1, 140:150, 160:170] = np.nan
    imdiffuse.write("in.tif", frames, axes="TYX")
    name = config(stage("inpaint"), stage("denoise", frames=3), version=3)
    assert_exact(cli, name, "in.tif", [{"T": 1}, {"T": 3}], RECTANGLES[1:2])


def test_two_channels_are_shown_together_as_magenta_and_green(cli, config):
    imdiffuse.write("in.tif", np.moveaxis(photo()[..., :2], 2, 0), axes="CYX")
    name = config(stage("presmooth", sigma=1, channels=[1]), version=3)
    cli("run", name, "in.tif", "-o", "out.tif")
    session = Session(name, ["in.tif"], None, None)
    assert session.input({"input": 0})["position"]["C"] == 1
    seen = look(session, (5, 6, 30, 20), {"C": -1})["after"]
    assert_array_equal(seen, np.dstack(imdiffuse.read("out.tif").data[[0, 1, 0], 6:26, 5:35]))
