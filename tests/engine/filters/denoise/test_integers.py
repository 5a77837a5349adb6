"""The network in integers: every kernel gives the bytes of its definition, whatever the weights."""

import numpy as np
import pytest

from imdiffuse import denoise
from imdiffuse._graph.layer_kernels import ViewOptions
from imdiffuse._graph.layers import Layer
from imdiffuse._graph.nodes import HERE, as_constants
from imdiffuse._network.arithmetics import InIntegers
from imdiffuse._network.design import KINDS, SPECTRUM_FEATURES, design
from imdiffuse._network.quantised import quantised
from imdiffuse._network.unet import features_of
from imdiffuse._run import rings
from imdiffuse._run.devices import Devices, Needs
from imdiffuse.cpu import _machine, _sequential
from imdiffuse.models import shipped
from tests import pictures
from tests.conftest import choose_backend
from tests.pictures import ball, error, grain, noisy
from tests.references import profiled as reference
from tests.references.trained import fold

#: The fastest instruction set comes again, as on a processor that has no dot product of bytes.
KERNELS = [*_machine.instruction_sets(), "no dot product", "opencl"]


@pytest.fixture(params=KERNELS)
def backend(request, monkeypatch):
    if request.param == "no dot product":
        monkeypatch.setattr(_sequential, "has_dot_product", lambda: False)
    name = "cpu" if request.param == "no dot product" else request.param
    return Devices().choose(choose_backend(name, monkeypatch), Needs())


def links_on(backend, image, architecture, weights, calibration, spectrum):
    """The blocks of `image` are the network's inputs. It gives as many of the outputs."""
    channels, depth, high, wide = image.shape
    arithmetic = InIntegers(weights, 0, architecture, calibration)
    features = features_of(Layer("load", 4 * channels, 1), architecture, arithmetic)
    links = arithmetic.links(features, range(4 * channels))
    graph = Layer("store", 4 * channels, 1, [(links, HERE)])
    planes = tuple(range(0, image.size, image[0].size))
    view = ViewOptions(depth, high, wide, high * wide, wide, 1, 0, False, channels, planes)
    images = rings.Images(backend.upload(image), None, backend.allocate(image.shape))
    biases = as_constants(arithmetic.biases(spectrum[None]).ravel())
    list(rings.run(backend, graph, biases, images, [view], ((0, depth), (0, high), (0, wide))))
    return fold(backend.download(images.result))


def of_one_size(weights):
    """All as large as can be, with long runs of one sign, so that sums and features saturate."""
    rng = np.random.default_rng(1)
    return {
        name: np.float32(np.sign(rng.normal(0, 1, w.shape) + rng.normal(0, 2, w.shape[-1])) / 16)
        for name, w in weights.items()
    }


@pytest.mark.parametrize(("kind", "shape"), [("grey", (1, 32, 240)), ("volume", (3, 16, 48))])
@pytest.mark.parametrize("extreme", [False, True], ids=["shipped", "extreme"])
def test_every_kernel_gives_the_bytes_of_the_definition(backend, kind, shape, extreme):
    rng, calibration = np.random.default_rng(0), shipped(f"{kind}_fast")
    weights = of_one_size(shipped(kind)) if extreme else shipped(kind)
    image = np.float32(rng.standard_normal((4, *shape)) * (30 if extreme else 2))
    # Powers of two, so that the biases do not depend on the order of a sum.
    spectrum = np.eye(SPECTRUM_FEATURES, dtype=np.float32)[3] / 2
    inputs = fold(image)[: design(kind).inputs]
    expected = reference.network_in_integers(inputs, spectrum, design(kind), weights, calibration)
    result = links_on(backend, image, design(kind), weights, calibration, spectrum)
    assert np.array_equal(result, expected[: len(result)])
    assert len(np.unique(result)) > 20


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("extreme", [False, True], ids=["shipped", "extreme"])
def test_no_pair_of_products_overflows_16_bits(kind, extreme):
    weights = of_one_size(shipped(kind)) if extreme else shipped(kind)
    for layer in quantised(design(kind), weights, shipped(f"{kind}_fast"))[1].values():
        pairs = layer.weights.astype(int).reshape(len(layer.weights), -1, 2, len(layer.units))
        assert 255 * np.maximum(pairs, 0).sum(axis=2).max() < 2**15
        assert 255 * np.minimum(pairs, 0).sum(axis=2).min() >= -(2**15)
        assert layer.weights.min() > -128


@pytest.mark.parametrize("kind", KINDS)
def test_integers_follow_floats(kind):
    rng, weights = np.random.default_rng(0), reference.shipped(kind)
    inputs = rng.standard_normal((design(kind).inputs, 1, 16, 16)) * 1.4
    inputs[: 2 * design(kind).channels] = 0.8
    first = np.eye(len(weights["grain0"]))[0]
    spectrum = reference.rectified(
        reference.rectified(first @ weights["grain0"]) @ weights["grain1"]
    )
    arguments = inputs, spectrum, design(kind), weights
    floats = reference.network(*arguments)
    integers = reference.network_in_integers(*arguments, shipped(f"{kind}_fast"))
    assert (integers - floats).std() < 0.15 * floats.std()


@pytest.mark.parametrize("blur", [0, 0.8], ids=["white", "grain"])
@pytest.mark.parametrize("kind", KINDS)
def test_fast_loses_little(kind, blur):
    clean = {"grey": pictures.grey_photo, "colour": pictures.photo, "volume": ball}[kind]()
    layout = {"channel_axis": -1} if kind == "colour" else {}
    sigmas = (blur, blur, 0) if layout else blur
    image = clean + grain(clean.shape, 12, sigmas) if blur else noisy(clean, 20)
    fast, fine = (error(denoise(image, accuracy=a, **layout), clean) for a in ("fast", "fine"))
    assert fast != fine
    assert 20 * np.log10(fast / fine) < 0.4
