"""The profiled model of `denoise`, on whole arrays in float64, straight from its equation."""

from importlib.resources import files

import numpy as np

from imdiffuse._network.design import design, with_fewer_steps
from imdiffuse._network.quantised import quantised, starts

from .trained import fold, rectified, shifted, unfold

OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
TAPS = {
    "3x3": [(0, y, x) for y in (-1, 0, 1) for x in (-1, 0, 1)],
    "1x3": [(0, 0, x) for x in (-1, 0, 1)],
    "3x1": [(0, y, 0) for y in (-1, 0, 1)],
    "across": [(z, 0, 0) for z in (-1, 0, 1)],
}


def shipped(model):
    stored = np.load(files("imdiffuse.models") / f"{model}.npz")
    return {k: (v.astype("u4") << 16).view("f4").astype(float) for k, v in stored.items()}


def nearby(u, reach):
    """For each channel and block of 2×2, the pixels of the blocks around, without NaN."""
    offsets = [(0, y, x) for y in range(-reach, reach + 1) for x in range(-reach, reach + 1)]
    values = [[shifted(fold(channel[None]), offset, np.nan) for offset in offsets] for channel in u]
    return np.ma.masked_invalid(np.reshape(values, (len(u), -1, *fold(u).shape[1:])))


def enlarged(blocks):
    return blocks.repeat(2, -1).repeat(2, -2)


def convolved(x, kind, weights):
    taps = [shifted(x, tap, 0) for tap in TAPS.get(kind, [(0, 0, 0)])]
    if kind == "down":
        taps = [x[..., row::2, column::2] for row in (0, 1) for column in (0, 1)]
    return np.einsum("tio,tizyx->ozyx", weights, taps, optimize=True)


def spread_out(x):
    """The outputs of an "up" convolution are those of the four pixels of a block, in turn."""
    return unfold(x.reshape(4, -1, *x.shape[1:]).swapaxes(0, 1).reshape(x.shape))


def each_channel(values):
    return values[:, None, None, None]


def network(inputs, spectrum, architecture, weights):
    def biased(x, name):
        return x + each_channel(spectrum @ weights[f"{name}_bias"])

    layers = {"input": inputs}
    for layer in architecture.layers:
        x = convolved(layers[layer.source], layer.kind, weights[layer.name])
        x = spread_out(x) if layer.kind == "up" else x
        x = rectified(biased(x, layer.name)) if layer.rectify else x + layers.get(layer.skip, 0)
        layers[layer.name] = x
    return biased(convolved(x, "1x1", weights["links"]), "links")


def network_in_integers(inputs, spectrum, architecture, weights, calibration):
    """Float64 holds every sum exactly. The weights in 8 bits are the package's own."""
    per_step, in_8_bits = quantised(architecture, weights, calibration)

    def features(values):
        return np.rint(values).clip(-128, 127).astype(float)

    def values(x, name, kind, rectify=False):
        layer, to_bias = in_8_bits[name], weights.get(f"{name}_bias")
        bias = 0 if to_bias is None else spectrum @ to_bias
        sums = convolved(x, kind, layer.weights[:, : len(x)].astype(float))
        sums += each_channel(starts(bias, layer.units, layer.corrections))
        sums = np.maximum(sums, sums // 8) if rectify else sums
        return np.float32(sums) * each_channel(layer.multipliers)

    layers = {"input": features(np.float32(inputs) * each_channel(per_step))}
    for layer in architecture.layers:
        x = features(values(layers[layer.source], layer.name, layer.kind, layer.rectify))
        x = spread_out(x) if layer.kind == "up" else x
        layers[layer.name] = x = features(x + layers.get(layer.skip, 0))
    return values(x, "links", "1x1")


def denoise(
    image, model, noise, strength=1, colour_strength=1, weights=None, rooms=None, fast=False
):
    """`image` is (channels, slices, rows, columns) with NaN where masked, and `noise` as in a file.

    An empty list `rooms` gets the rooms of each step, and a full one replaces them.
    """
    architecture, (_, _, high, wide) = (with_fewer_steps if fast else design)(model), image.shape
    ends = [(0, 0), (0, 0), (0, -high % 16), (0, -wide % 16)]
    u = np.pad(image.astype(float), ends, constant_values=np.nan)
    curves = [(curve["brightness"], np.square(curve["level"])) for curve in noise["levels"]]
    typical, features, level = np.sqrt(np.mean([squares for _, squares in curves])), [], 0
    for mean, (knots, variances) in zip(nearby(u, 1).mean(axis=1), curves, strict=True):
        sigma = np.sqrt(np.interp(mean.filled(-np.inf), knots, variances))
        height = np.maximum(mean.filled(-np.inf) - knots[0], 0)
        features += [sigma / typical, height / (height + 8 * sigma)]
        level += sigma**2 / len(u)
    level = enlarged(np.sqrt(level))
    parts = np.tensordot(OPPONENT, u, 1) if len(u) == 3 else u
    offsets = [(0, 0, 1), (0, 1, 0), (1, 0, 0)][: 3 if model == "volume" else 2]
    steps = np.array([shifted(c, o, np.nan) - c for c in parts for o in offsets]) / level
    inputs = np.concatenate([features, fold(np.nan_to_num(steps).clip(-40, 40))])
    keys = {"horizontal": 4, "vertical": 4, "diagonal": 4, "stripes": 2, "slices": 1}
    grain = np.hstack(
        [spectrum.get(key, [1] * n) for spectrum in noise["grain"] for key, n in keys.items()]
    )
    grain = np.append(1, 3 * (grain - 1) / (grain + 1))
    weights = weights or shipped(model)
    spectrum = rectified(rectified(grain @ weights["grain0"]) @ weights["grain1"])
    if fast:
        extras = shipped(f"{model}_fast")
        links = network_in_integers(inputs, spectrum, architecture, weights | extras, extras)
    else:
        links = network(inputs, spectrum, architecture, weights)
    low, top = (enlarged(extreme(nearby(u, 2), axis=1).filled(0)) for extreme in (np.min, np.max))
    room, rooms = 10 * level[None], [] if rooms is None else rooms
    for number, (offset, gradient, gate, chroma) in enumerate(architecture.steps):
        a, c = (enlarged(links[gate + k]) for k in (0, 1))
        b = unfold(links[[gradient] * 4 if chroma else gradient + np.arange(4)])
        v = shifted(u, offset, np.nan)
        d = v - u
        if chroma:
            d -= d.mean(axis=0)
        if number == len(rooms):
            rooms.append(room)
        r = np.minimum(rooms[number], shifted(rooms[number], offset, np.nan))
        step_strength = colour_strength if chroma else strength
        z = (a**2 * b**2 + c**2 * (d**2).mean(axis=0) / r**2) / step_strength**2
        w = ((1 + 1 / 64) / (1 + z + (d**2).sum(axis=0) / (8 * r**2)) - 1 / 64) / 3
        if chroma:
            up = np.minimum(top - u, v - shifted(low, offset))
            down = np.minimum(u - low, shifted(top, offset) - v)
            w = np.minimum(w, (0.49 * np.where(d > 0, up, down) / (abs(d) + 1e-30)).min(axis=0))
        flux = np.nan_to_num(np.maximum(w, 0) * d)
        change = flux - shifted(flux, np.negative(offset))
        u, room = u + change, room - abs(change).max(axis=0)
    return u[..., :high, :wide]
