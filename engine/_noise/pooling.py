"""The small network that reads the features of all patches of a picture.

It pools by attention, twice. Each patch gives itself a weight, its trust, and weighted means are
taken over the whole picture and for each knot. Between the two poolings each patch is shown the
means at its brightness, so that it can compare itself with the others.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._run.on_host import product
from .patches import KNOTS
from .profile import SPECTRUM_ENTRIES

WIDTH, _POOLINGS = 64, 2


def weight_shapes(
    patch_features: int, knot_features: int, knot_outputs: int
) -> dict[str, tuple[int, int]]:
    """The matrices of the network, by their keys in a file of weights."""
    square = WIDTH, WIDTH
    # Two layers embed the features of a patch.
    shapes = {"embed0": (patch_features, 2 * WIDTH), "embed1": (2 * WIDTH, WIDTH)}
    for pooling in range(_POOLINGS):
        shapes |= {
            f"trust{pooling}": square,  # The logarithm of a patch's weight.
            # A knot's state comes from these four.
            f"knot_features{pooling}": (knot_features, WIDTH),
            f"knot_mean{pooling}": square,
            f"picture_mean{pooling}": square,
            f"all_knots{pooling}": square,
        }
    return shapes | {
        # A patch's update, from its state and from those of its knots.
        "update_from_patch": square,
        "update_from_knots": square,
        "update": square,
        # Two heads, of two layers each.
        "knot_head0": square,
        "knot_head1": (WIDTH, knot_outputs),
        "spectrum_head0": square,
        "spectrum_head1": (WIDTH, 3 * SPECTRUM_ENTRIES),
    }


class Outputs(NamedTuple):
    """Arrays; or in training, values on a tape."""

    knots: Any
    log_spectrum: Any
    #: What the spectrum was made of: the state of each patch, and that of the whole picture.
    patches: Any
    picture: Any


class Exact:
    """The operations of the network, with the same bits on every machine."""

    product = staticmethod(product)

    @staticmethod
    def leaky(x: Array) -> Array:
        """The leaky rectifier. Its slope is a power of two, so it rounds nothing."""
        return np.maximum(x, x / 8)

    @staticmethod
    def exp(x: Array) -> Array:
        """exp x within 0.1 %, for x clipped to ±8: a series for exp(x/64), squared 6 times."""
        small = x.clip(-8, 8) / 64
        power = 1 + small * (1 + small * (0.5 + small / 6))
        for _ in range(6):
            power = power * power
        return np.asarray(power)


def network(
    ops: Any, weights: Mapping[str, Any], patches: Any, knot_features: Any, members: Array
) -> Outputs:
    """The inputs are those of `Features`.

    Training passes other `ops`, which record derivatives, and a batch along a first axis.
    """

    def dense(x: Any, name: str) -> Any:
        return ops.product(x, weights[name])

    knots = members.shape[-2]
    # This sums over the knots and averages over the channels. So `patch_shares` is 1 for each
    # patch, and 0 for those that only pad a batch in training.
    evenly = np.full((*members.shape[:-2], 1, knots), KNOTS / knots, np.float32)
    patch_shares = ops.product(evenly, members)
    patches = ops.leaky(dense(ops.leaky(dense(patches, "embed0")), "embed1"))
    for pooling in range(_POOLINGS):
        trust = ops.exp(dense(patches, f"trust{pooling}"))
        trusted = trust * patches
        total = ops.product(patch_shares, trust) + 1e-6
        whole = ops.product(patch_shares, trusted) / total
        # A knot with few trusted patches tends to the mean of the whole picture, which counts as
        # 0.5 % of all trust.
        prior = total * 0.005
        by_knot = (ops.product(members, trusted) + whole * prior) / (
            ops.product(members, trust) + prior
        )
        by_knot = dense(by_knot, f"knot_mean{pooling}") + dense(whole, f"picture_mean{pooling}")
        by_knot = ops.leaky(by_knot + dense(knot_features, f"knot_features{pooling}"))
        all_knots = ops.product(evenly / KNOTS, by_knot)
        by_knot = by_knot + dense(all_knots, f"all_knots{pooling}")
        if pooling + 1 < _POOLINGS:
            shares = members.swapaxes(-1, -2) * (KNOTS / knots)
            context = ops.product(shares, dense(by_knot, "update_from_knots"))
            patches = patches + dense(
                ops.leaky(dense(patches, "update_from_patch") + context), "update"
            )
    knot_outputs = dense(ops.leaky(dense(by_knot, "knot_head0")), "knot_head1")
    picture = ops.leaky(dense(whole, "spectrum_head0") + all_knots)
    return Outputs(knot_outputs, dense(picture, "spectrum_head1"), patches, picture)
