"""What holds for every filter."""

import gc
import inspect
import os
import signal
import threading
import time
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import imdiffuse as im
from tests import pictures

SMOOTHERS = [
    partial(im.presmooth, sigma=1.2),
    partial(im.presmooth, sigma=1.2, method="implicit"),
    *(partial(im.diffuse, time=3, scheme=scheme) for scheme in ("fed", "aos", "explicit")),
    partial(im.sharpen, time=0.3),
    partial(im.sharpen, time=0.01, scheme="adaptive"),
    partial(im.tv_flow, time=1, step=0.2),
    partial(im.curvature_flow, time=1),
    partial(im.diffuse_tensor, time=2),
    partial(im.diffuse_tensor, time=2, keep_range=True),
    partial(im.denoise),
    partial(im.denoise, model="tensor"),
]
FILTERS = [
    *SMOOTHERS,
    partial(im.enhance_contrast, strength=0.5, value_range=(0, 255)),
    partial(im.enhance_contrast, strength=0.5, value_range=(0, 255), radius=3),
]
ITERATIVE = [im.diffuse, im.sharpen, im.tv_flow, im.diffuse_tensor, im.curvature_flow]


def name(function):
    return "-".join([function.func.__name__, *map(str, function.keywords.values())])


def each(functions):
    return pytest.mark.parametrize("function", functions, ids=name)


def forms(image):
    """The same values in every kind of array."""
    for dtype in ("u1", "i1", ">u2", "<i2", "u4", ">i8", "f2", "f4", ">f4", "f8", np.longdouble):
        yield image.astype(dtype)
    floats = image.astype("f4")
    yield np.asfortranarray(floats)
    yield floats.repeat(2, axis=1)[:, ::2]
    yield floats[::-1].copy()[::-1]
    yield np.frombuffer(floats.tobytes(), "f4").reshape(image.shape)
    yield np.frombuffer(b"x" + floats.tobytes(), "f4", offset=1).reshape(image.shape)


@each(FILTERS)
def test_any_array_goes_in_and_a_new_float32_one_comes_out(on, function):
    image = np.rint(pictures.scene(17, 19) / 2)
    expected = on(function)(image.tolist())
    for array in forms(image):
        result = on(function)(array)
        assert result.dtype == np.float32
        assert result.flags.c_contiguous
        assert result.flags.writeable
        assert result.tobytes() == expected.tobytes()
        assert not np.shares_memory(result, array)
        assert np.array_equal(array, image)


@each(SMOOTHERS)
@pytest.mark.parametrize("value", [0, 77.7, -1e20])
def test_constant_images_stay_exactly_constant(on, function, value):
    for shape in [(1,), (1, 1), (1, 9), (9, 1), (17, 19), (1, 1, 1)]:
        image = np.full(shape, value, np.float32)
        assert np.array_equal(on(function)(image), image)


@each([f for f in SMOOTHERS if f.keywords.get("scheme") != "adaptive"])
def test_the_channel_axis_may_be_anywhere(function):
    image = pictures.scene(9, 10, 3)
    last = function(image, channel_axis=-1)
    for axis in (0, 1):
        moved = function(np.moveaxis(image, -1, axis), channel_axis=axis)
        assert np.array_equal(np.moveaxis(moved, axis, -1), last)


@pytest.mark.parametrize(
    "function", [SMOOTHERS[0], im.denoise, im.estimate_noise, im.estimate_contrast]
)
def test_what_looks_like_colour_without_a_channel_axis_gets_a_warning(function, recwarn):
    with pytest.warns(UserWarning, match="channel_axis=-1") as caught:
        function(pictures.scene(9, 10, 3))
    assert caught[0].filename == __file__
    function(pictures.scene(9, 10, 3), spacing=1)
    function(pictures.scene(9, 10, 3), channel_axis=-1)
    assert not recwarn


@pytest.mark.parametrize("scale", [2.0**-70, 2.0**70])
def test_results_do_not_depend_on_the_unit_of_intensity(on, scale):
    image = pictures.scene(12, 13)
    for function, arguments in (
        (im.diffuse, lambda s: {"time": 2}),
        (im.diffuse_tensor, lambda s: {"time": 2}),
        (im.curvature_flow, lambda s: {"time": 0.3, "contrast": 9 * s}),
        (im.sharpen, lambda s: {"time": 0.3, "contrast": 4 * s}),
        (im.tv_flow, lambda s: {"time": s}),
        (im.denoise, lambda s: {}),
    ):
        scaled = on(function)(image * scale, **arguments(scale))
        assert_allclose(scaled / scale, on(function)(image, **arguments(1)), atol=1e-3)


@pytest.mark.parametrize("function", [*ITERATIVE, partial(im.enhance_contrast, strength=None)])
def test_time_zero_returns_a_copy(function):
    image = pictures.scene(5, 6)
    result = function(image, time=0)
    assert np.array_equal(result, image)
    assert not np.shares_memory(result, image)


@pytest.mark.parametrize("function", ITERATIVE)
def test_progress_rises_to_one(on, function):
    seen = []
    on(function)(pictures.scene(8, 8), 20, progress=seen.append)
    assert len(seen) > 2
    assert seen == sorted(seen)
    assert seen[0] > 0
    assert seen[-1] == 1


@pytest.mark.parametrize(
    "function",
    [
        *ITERATIVE,
        im.presmooth,
        im.enhance_contrast,
        im.denoise,
        im.estimate_contrast,
        im.estimate_noise,
    ],
)
@pytest.mark.parametrize("bad", [-7, float("nan"), float("inf"), "wrong", 1j, [[]], 10**400])
def test_every_bad_argument_is_a_value_error_that_names_it(function, bad):
    parameters = list(inspect.signature(function).parameters.values())[1:]
    usual = {p.name: 0.5 for p in parameters if p.kind == p.POSITIONAL_OR_KEYWORD}
    for parameter in parameters:
        with pytest.raises(ValueError, match=parameter.name):
            function(pictures.scene(4, 5), **usual | {parameter.name: bad})


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (np.zeros((2, 2, 2, 2)), "1 to 3 spatial axes"),
        (np.zeros((0, 4)), "at least one axis and one pixel"),
        (3.0, "at least one axis"),
        (np.zeros(4, complex), "real numbers"),
        (np.array([0, 1e300]), "too large to filter"),
        (np.array([0, -3.4e38], "f4"), "mask them if they mark missing data"),
    ],
)
def test_bad_images_are_refused(image, message):
    with pytest.raises(ValueError, match=message):
        im.diffuse(image, 1)


@each(
    [
        *(
            partial(im.sharpen, time=100, scheme=scheme)
            for scheme in ("adaptive", "explicit", "two_pixel", "two_pixel_random")
        ),
        partial(im.sharpen, time=1e5),
        partial(im.diffuse, time=1e9, step=1e9, scheme="semi_implicit", tolerance=1e-9),
        partial(im.enhance_contrast, strength=0.9, radius=900, window="spline"),
    ]
)
def test_ctrl_c_stops_a_long_run(function, request):
    gc.disable()  # Hypothesis has a callback for it, which would swallow the interrupt.
    request.addfinalizer(gc.enable)
    image, timer = (
        pictures.noise(600, 600),
        threading.Timer(0.4, os.kill, (os.getpid(), signal.SIGINT)),
    )
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    start = time.thread_time()  # Not the wall clock, which a busy machine would stretch.
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            function(image, threads=1)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
    assert time.thread_time() - start < 0.4 + 1
