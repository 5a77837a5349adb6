"""Training a network that measures the noise of one picture.

The scales and shares here were chosen by trial. A change to any gives other weights.
"""

from __future__ import annotations

import copy
import pickle
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from imdiffuse._learn.gradients import Weights
from imdiffuse._noise.blind import SHAPES, anchored_features, anchored_network
from imdiffuse._noise.features import Features
from imdiffuse._noise.from_reference import profile_of_residual
from imdiffuse._noise.patches import (
    OCTAVES,
    Patches,
    averaging,
    cosine_transform,
    covering_knots,
    lattice,
    opponents,
)

from .estimator_loss import set_gradients
from .estimator_pictures import LAYOUTS, SHARES, pair_of
from .regret import TILING_OCTAVES
from .scenes import Scenes
from .tape import Tape, Value

#: The pictures of each layout in a batch. The stock has the same proportions.
_BATCH = {"grey": 11, "colour": 11, "volume": 2}
#: The patches of a picture. Those of a smaller one are repeated.
_PATCHES = 100
#: Errors hardly count where the noise is below this many of 255 levels, plus this share of the
#: anchor: there, denoising changes next to nothing.
_FLOOR, _FLOOR_SHARE = 0.5, 0.05
#: The source photos have about this much noise of their own. Finding it is no error.
_OWN_NOISE = 1.0
#: Noise below this share of the anchor is as good as none, and the network need go no lower.
_LEAST_SHARE = 1 / 200
#: In levels, of which a picture has 255.
_LEAST_RANGE = 1e-3
_BY_OCTAVE = averaging(OCTAVES[:, :TILING_OCTAVES])


class Example(NamedTuple):
    """The inputs of the network, and what it should answer. Noise is in units of the anchor."""

    patches: np.ndarray
    knots: np.ndarray
    members: np.ndarray
    #: For each knot: the range of right answers, and the floor.
    lowest: np.ndarray
    highest: np.ndarray
    floor: np.ndarray
    log_spectrum: np.ndarray
    #: In the unit of the patches: each knot's anchor, the power of the scene in each patch, channel
    #: and octave, the variance of each patch's noise, and an error that does not matter.
    anchors: np.ndarray
    scene: np.ndarray
    noise: np.ndarray
    negligible: np.ndarray


def initial(rng: Generator) -> Weights:
    """Random weights. Those of the trust, the residual branches and the outputs start small."""

    def gain(name: str) -> float:
        is_small = name.startswith(("trust", "all_knots", "octave")) or name.endswith("head1")
        return 0.2 if is_small or name == "update" else 1.2

    return {
        name: rng.standard_normal(shape, np.float32) * (gain(name) / shape[0] ** 0.5)
        for name, shape in SHAPES.items()
    }


def example(rng: Generator, scenes: Scenes, layout: str, kind: str) -> Example:
    volume, patches = layout == "volume", None
    # A picture whose range is only a rounding error is drawn again.
    while patches is None or patches.unit < _LEAST_RANGE:
        pair = pair_of(rng, scenes, layout, kind)
        places = slice(None), *np.ix_(*lattice(pair.noisy.shape[1:], volume))
        patches = Patches.of(pair.noisy[places], volume)
    knots = covering_knots(patches.tones)
    clean = patches.like(pair.clean[places], volume)
    residual = patches.like(pair.residual[places], volume, 0)
    truth = profile_of_residual(residual, clean.tones, knots)
    features, calm = anchored_features(patches, knots)
    anchors = np.sqrt(calm.calm)
    shares, level = (
        (truth.sigmas / anchors).reshape(-1, 1),
        1 / (patches.unit * anchors.reshape(-1, 1)),
    )
    # These are drawn, and have no source photo with noise of its own.
    exact = kind in ("page", "labels", "beads", "crowd", "plain")
    highest = np.hypot(shares, 0 if exact else _OWN_NOISE * level)
    floor = 0.01 + 0 * level if exact else _FLOOR * level + _FLOOR_SHARE
    chosen = np.resize(rng.permutation(len(features.patches)), _PATCHES)
    return Example(
        features.patches[chosen].astype(np.float16),
        features.knots.astype(np.float32),
        features.members[:, chosen].astype(np.float16),
        # The anchor can be next to 0 where noise is clipped, so the ratios are bounded.
        np.float32(shares.clip(1e-6, 30)),
        np.float32(highest.clip(_LEAST_SHARE, 30)),
        np.float32(floor.clip(0, 1000)),
        np.float32(np.log(truth.spectrum.reshape(1, -1) + 0.01)),
        np.float32(anchors.reshape(-1, 1)),
        np.float32(np.square(cosine_transform(opponents(clean.detail[:, chosen]))) @ _BY_OCTAVE),
        np.square(residual.detail[:, chosen]).mean(axis=(0, 2)),
        np.float32((0.1 if exact else _OWN_NOISE) / patches.unit),
    )


def stock(
    scenes: Scenes, layout: str, kind: str, count: int, seed: int, folder: Path
) -> list[Example]:
    """`count` examples. They are kept in `folder`, and only the missing ones are made."""
    file = folder / f"stock-{layout}-{kind}.pickle"
    examples = pickle.loads(file.read_bytes()) if file.exists() else []
    if len(examples) < count:
        for number in range(len(examples), count):
            rng = np.random.default_rng([seed, zlib.crc32(file.stem.encode()), number])
            examples.append(example(rng, scenes, layout, kind))
        file.with_suffix(".part").write_bytes(pickle.dumps(examples))
        file.with_suffix(".part").replace(file)
    return examples[:count]


def stock_sizes(count: int) -> dict[tuple[str, str], int]:
    """How `count` pictures are divided among layouts and kinds of noise."""
    totals = dict(
        zip(LAYOUTS, np.sum([*SHARES.values()], axis=0) * sum(_BATCH.values()), strict=True)
    )
    return {
        (layout, kind): max(int(count * _BATCH[layout] * share / totals[layout]), 1)
        for kind, shares in SHARES.items()
        for layout, share in zip(LAYOUTS, shares, strict=True)
        if share
    }


class Batches:
    """Random examples from a fixed stock of `count` pictures, less the kinds in `without`.

    The stock depends only on the first number of `seed`, so the networks of a committee share it.
    """

    def __init__(
        self,
        scenes: Scenes,
        count: int,
        seed: list[int],
        folder: Path,
        without: Collection[str] = (),
    ) -> None:
        # As in a whole photo, the patches of a picture may come from many places.
        scenes = copy.copy(scenes)
        scenes.parts = 1, 1, 2, 3, 4
        self.seed, self.stock = seed, {layout: [] for layout in LAYOUTS}
        for (layout, kind), size in stock_sizes(count).items():
            if kind not in without:
                self.stock[layout] += stock(scenes, layout, kind, size, seed[0], folder)

    def score_and_gradients(self, weights: Weights, step: int) -> tuple[float, Weights]:
        """The mean error of the standard deviations in per cent, and the gradient."""
        rng, tape = np.random.default_rng([*self.seed, 1, step]), Tape()
        values, error = {name: Value(tape, weight) for name, weight in weights.items()}, 0.0
        for layout, size in _BATCH.items():
            chosen = [
                self.stock[layout][n] for n in rng.integers(len(self.stock[layout]), size=size)
            ]
            # Only some of the patches, so that no picture looks the same twice.
            kept = rng.permutation(_PATCHES)[: rng.choice([48, 64, 90])]
            batch = Example(*map(np.stack, zip(*chosen, strict=True)))
            batch = batch._replace(
                patches=batch.patches[:, kept].astype(np.float32),
                members=batch.members[..., kept].astype(np.float32),
                scene=batch.scene[:, :, kept],
                noise=batch.noise[:, kept],
            )
            outputs, log_spectrum = anchored_network(tape, values, Features(*batch[:3]))
            error += set_gradients(outputs, log_spectrum, batch)
        tape.propagate_back()
        count = sum(_BATCH.values())
        return 100 * error / count, {name: value.gradient / count for name, value in values.items()}
