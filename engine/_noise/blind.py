"""Blind estimation: the noise of one picture alone.

Plain statistics give the standard deviation of the calm patches at each brightness, the *anchor*.
A small network then says what share of that is noise, and how sure it is. It sees each patch beside
the anchor of its own brightness, so the air around a body does not decide for the body.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._run.on_host import product
from ..models import shipped
from .calm import Calm, calm_of
from .features import (
    OCTAVE_COLUMNS,
    PATCH_FEATURES,
    SPARE_COLUMNS,
    Features,
    knot_features,
    members_of,
    patch_features,
    quarter_log,
)
from .from_reference import normalised
from .patches import KNOTS, OCTAVE_SHARES, SIDE, Patches, mean
from .pooling import WIDTH, Exact, network, weight_shapes
from .profile import SPECTRUM_ENTRIES, Profile

#: For each knot, the network gives the logarithm of noise / anchor, and the error that it expects.
SHAPES = weight_shapes(PATCH_FEATURES, knot_features=16, knot_outputs=2)
SHAPES |= dict.fromkeys(("octave_trust", "octave_gate"), (WIDTH, 3 * SPECTRUM_ENTRIES))
#: Noise below this share of the anchor, on average over the picture, counts as none. That is what
#: the network gives for print and drawings.
_NO_NOISE = 1 / 32
#: An estimate is in doubt if the network expects a larger error in its logarithm.
_MOST_EXPECTED_ERROR = 0.25
#: It is also in doubt if plain statistics disagree with the network: that takes under this share of
#: the anchor for noise, though the middling patches have under so many times the variance of the
#: calm ones. Noise is that even, and little else is.
_LOW_SHARE, _EVEN = 0.5, 2


class Estimate(NamedTuple):
    #: In the unit of the patches.
    profile: Profile
    in_doubt: bool = False


def anchored_features(patches: Patches, knots: Array) -> tuple[Features, Calm]:
    """The inputs of the network, and the plain statistics. The anchors are the root of `calm`."""
    members = members_of(patches, knots)
    calm, channels = calm_of(patches, knots, members), len(knots)
    by_knot = members.reshape(channels * KNOTS, -1)
    # The anchor of a patch is that of its tones, and the picture's is their median.
    of_patches = product(calm.calm.reshape(1, -1), by_knot)[0] / channels
    of_picture = float(np.sort(of_patches)[len(of_patches) // 2])

    def relative(variances: Array, to: Array | float) -> Array:
        """Ratios beyond 50 dB all look alike."""
        return np.asarray(quarter_log(variances / to).clip(-3, 3))

    for_patches = patch_features(patches, of_patches)
    for_patches[:, SPARE_COLUMNS] = np.column_stack(
        [
            relative(of_patches, of_picture),
            relative(mean(mean(np.square(patches.detail)).T) + of_patches / 1000, of_patches),
        ]
    )
    neighbours = np.pad(calm.calm, [(0, 0), (1, 1)], "edge")
    others = *calm[1:], neighbours[:, :-2], neighbours[:, 2:]
    for_knots = np.dstack(
        [
            knot_features(knots, members, math.sqrt(of_picture)),
            2 * relative(calm.calm, of_picture),
            *(relative(variances, calm.calm) for variances in others),
            np.ones(knots.shape, np.float32),  # It gives the layers a bias.
        ]
    )
    return Features(for_patches, for_knots.reshape(len(by_knot), -1), by_knot), calm


def anchored_network(ops: Any, weights: Mapping[str, Any], features: Features) -> tuple[Any, Any]:
    """The outputs for each knot, and the logarithm of the noise spectrum.

    The spectrum has an anchor too: each octave is measured on the patches that the network trusts
    for it. The network then weighs and corrects that, so it need not know a spectrum to find it.
    """
    outputs = network(ops, weights, *features)
    # The last entry of a spectrum is no octave, and is measured apart. Any column can stand for it.
    log_sigmas = 2 * features.patches[..., np.pad(OCTAVE_COLUMNS, [(0, 0), (0, 1)]).ravel()]
    trust = ops.exp(ops.product(outputs.patches, weights["octave_trust"]))
    every_patch = np.ones_like(features.members[..., :1, :])
    measured = ops.product(every_patch, trust * log_sigmas) / ops.product(every_patch, trust)
    gates = ops.product(outputs.picture, weights["octave_gate"]) + 1
    return outputs.knots, outputs.log_spectrum + gates * measured


def blind_estimate(patches: Patches, knots: Array) -> Estimate:
    features, calm = anchored_features(patches, knots)
    outputs, log_spectrum = anchored_network(Exact, shipped("noise"), features)
    shares, areas = Exact.exp(outputs[:, 0].astype(np.float64)), mean(features.members) / len(knots)
    # Means over the picture.
    share, expected_error, evenness = (
        math.fsum(areas * values.ravel())
        for values in (shares, outputs[:, 1], calm.calm / calm.middle)
    )
    sigmas = shares.reshape(knots.shape) * np.sqrt(calm.calm) * (share >= _NO_NOISE)
    is_disputed = share < _LOW_SHARE and evenness > 1 / _EVEN
    in_doubt = share >= _NO_NOISE and (is_disputed or expected_error > _MOST_EXPECTED_ERROR)
    spectrum = _less_flat(spectrum_of(log_spectrum, patches))
    return Estimate(Profile(knots, sigmas, spectrum), in_doubt)


def _less_flat(spectrum: Array) -> Array:
    """The octaves to the power of 5/4, with the variance that each channel had.

    Where the network is unsure, it gives a spectrum that is too flat, and the denoiser loses far
    more by that than by one that is too steep. The power was chosen on the sets of `make quality`.
    """

    def variances(octaves: Array) -> Array:
        return np.cumsum(np.square(octaves) * OCTAVE_SHARES, axis=1)[:, -1:]

    octaves = spectrum[:, :-1]
    steeper = octaves * np.sqrt(np.sqrt(octaves))
    return np.hstack([steeper * np.sqrt(variances(octaves) / variances(steeper)), spectrum[:, -1:]])


def spectrum_of(log_spectrum: Array, patches: Patches) -> Array:
    """The noise spectrum, from the network's output and the difference between slices."""
    sigmas = Exact.exp(log_spectrum.astype(np.float64)).reshape(3, SPECTRUM_ENTRIES)
    spectrum = normalised(np.square(sigmas[: len(patches.means)]), volume=False)
    if patches.between is not None:
        spectrum[:, -1] = _between_slices(patches.detail[0], patches.between[0])
    return spectrum


def _between_slices(within: Array, between: Array) -> float:
    """The standard deviation of the finest detail between slices, over that within a slice.

    It is 1 for noise that is independent in each slice, and is capped there. Only the calmer half
    of the patches counts, since the others hold structure.
    """

    def fine_energy(detail: Array) -> Array:
        mixed_differences = np.diff(np.diff(detail.reshape(-1, SIDE, SIDE), axis=1), axis=2)
        # Unlike `sum`, `cumsum` adds in the same order on every machine.
        return np.cumsum(np.square(mixed_differences).reshape(len(detail), -1), axis=1)[:, -1]

    energy_within, energy_between = fine_energy(within), fine_energy(between)
    calm = np.argsort(energy_within + energy_between, kind="stable")[: len(within) // 2 + 1]
    total = math.fsum(energy_within[calm])
    return math.sqrt(min(math.fsum(energy_between[calm]) / total, 1)) if total else 1
