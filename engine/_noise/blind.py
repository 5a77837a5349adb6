"""Blind estimation: the noise of one picture alone.

Plain statistics give the standard deviation of the calm patches at each brightness, the *anchor*.
Small networks then say what share of that is noise, and how sure they are. They see each patch
beside the anchor of its own brightness, so the air around a body does not decide for the body.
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
from .patches import (
    KNOTS,
    OCTAVES,
    SIDE,
    Patches,
    averaging,
    cosine_transform,
    mapped,
    mean,
    opponents,
)
from .pooling import WIDTH, Exact, network, weight_shapes
from .profile import SPECTRUM_ENTRIES, Profile

#: For each knot, the network gives the logarithm of noise / anchor, and a vote for doubt.
SHAPES = weight_shapes(PATCH_FEATURES, knot_features=20, knot_outputs=2)
SHAPES |= dict.fromkeys(("octave_trust", "octave_gate"), (WIDTH, 3 * SPECTRUM_ENTRIES))
#: Networks that differ only by their seeds agree on pictures like those of their training. On
#: others each has its own whims, and the mean of their answers is steadier than any one.
COMMITTEE = "noise_1", "noise_2", "noise_3"
#: The index among the OCTAVES of detail of one pixel that changes in both ways.
_FINEST_DIAGONAL = 8
#: No picture of the training has more patches.
_MANY_PATCHES = 100
#: Noise below this share of the anchor, on average over the picture, counts as none. That is what
#: the network gives for print and drawings.
_NO_NOISE = 1 / 32
#: The mean of the votes is the log odds that denoising loses 1.5 dB by the estimate. The network is
#: too sure of itself on real pictures, so odds of 1 to 20 already count as doubt.
_MOST_LOG_ODDS = -3
#: It is also in doubt if the network takes under this share of the anchor for noise, although the
#: middling patches have under so many times the variance of the calm ones. Noise is that even, and
#: little else is. Or if it does so with no more noisy patches than this: too few for a calm one.
_LOW_SHARE, _EVEN, _FEW_PATCHES = 0.5, 2, 64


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
    # Where noise hardly follows the brightness, as in MRI, the calmest knot tells it for all.
    least = (variances.min(axis=1, keepdims=True) for variances in (calm.calm, calm.fine_middle))
    others = *calm[1:], neighbours[:, :-2], neighbours[:, 2:], *least
    # Among few patches, the calmest may well be texture.
    count = min(len(of_patches), _MANY_PATCHES)
    for_knots = np.dstack(
        [
            knot_features(knots, members, math.sqrt(of_picture)),
            2 * relative(calm.calm, of_picture),
            *(relative(variances, calm.calm) for variances in others),
            2 * quarter_log(np.full(knots.shape, count / _MANY_PATCHES)),
            quarter_log(np.minimum(mean(members) * len(of_patches), _MANY_PATCHES / KNOTS) + 0.1),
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


def _mean_answer(features: Features) -> tuple[Array, Array]:
    """That of `anchored_network`, over the committee."""
    outputs, log_spectra = zip(
        *(anchored_network(Exact, shipped(name), features) for name in COMMITTEE), strict=True
    )
    return np.asarray(sum(outputs) / len(COMMITTEE)), np.asarray(sum(log_spectra) / len(COMMITTEE))


def blind_estimate(patches: Patches, knots: Array) -> Estimate:
    features, calm = anchored_features(patches, knots)
    outputs, log_spectrum = _mean_answer(features)
    shares, areas = Exact.exp(outputs[:, 0].astype(np.float64)), mean(features.members) / len(knots)
    # Means over the picture.
    share, log_odds, evenness = (
        math.fsum(areas * values.ravel())
        for values in (shares, outputs[:, 1], calm.calm / calm.middle)
    )
    sigmas = shares.reshape(knots.shape) * np.sqrt(calm.calm)
    variances = product(np.square(sigmas).reshape(1, -1), features.members)[0] / len(knots)
    spectrum = _within_what_is_seen(spectrum_of(log_spectrum, patches), patches, variances)
    # Here each knot counts by its noise, or the air around a small body would hide its low share.
    amounts = areas * np.square(sigmas.ravel())
    is_low = math.fsum(amounts * shares) < _LOW_SHARE * math.fsum(amounts)
    is_disputed = is_low and (evenness > 1 / _EVEN or _noisy_count(variances) <= _FEW_PATCHES)
    in_doubt = share >= _NO_NOISE and (is_disputed or log_odds > _MOST_LOG_ODDS)
    return Estimate(Profile(knots, sigmas * (share >= _NO_NOISE), spectrum), in_doubt)


def _noisy_count(variances: Array) -> float:
    """How many patches bear the noise, by Kish's effective sample size. Empty air adds none."""
    return math.fsum(variances) ** 2 / math.fsum(np.square(variances.astype(np.float64)))


def _within_what_is_seen(spectrum: Array, patches: Patches, variances: Array) -> Array:
    """The finest diagonal octave gets no more noise than the median patch has detail there.

    Compression and smoothing empty that octave first. The network then guesses a spectrum that is
    nearly white, and by that the denoiser loses much. `variances` are those of each patch's noise.
    """
    cosines = cosine_transform(opponents(patches.detail))
    seen = mapped(np.square(cosines), averaging(OCTAVES[:, [_FINEST_DIAGONAL]]))[..., 0]
    median = np.sort(seen / variances)[:, len(variances) // 2]
    powers = np.square(spectrum)
    powers[:, _FINEST_DIAGONAL] = np.minimum(powers[:, _FINEST_DIAGONAL], median)
    return np.hstack([normalised(powers, volume=False)[:, :-1], spectrum[:, -1:]])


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
