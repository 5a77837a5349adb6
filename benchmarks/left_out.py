"""How well the estimator finds a kind of noise that was left out of its training.

    python -m training SAMPLES --only noise_1 --without ct --checkpoints out --output out
    python -m benchmarks.left_out out simulated-ct sample-ct

The sets are those of `make quality`. For each it prints the noise that the networks in the folder
find, over that against the reference. Both are a root mean square over the picture.
"""

import argparse
import warnings
from pathlib import Path
from unittest import mock

import numpy as np

import imdiffuse
from benchmarks.quality import noise
from imdiffuse._noise import blind
from imdiffuse.models import from_bfloat16


def found_over_true(case):
    def variance(**given):
        measured = imdiffuse.measure_noise(case.image, **noise.layout(case.image), **given)
        channels = np.atleast_3d(case.reference).transpose(2, 0, 1)
        return np.mean([measured.level(tones, n) ** 2 for n, tones in enumerate(channels)])

    return np.sqrt(variance() / variance(reference=case.reference))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("weights", type=Path, help="a folder with noise_1.npz, or with several")
    parser.add_argument("sets", nargs="+")
    options = parser.parse_args()
    networks = {
        file.stem: {name: from_bfloat16(bits) for name, bits in np.load(file).items()}
        for file in sorted(options.weights.glob("noise_[0-9].npz"))
    }
    if not networks:
        parser.error(f"{options.weights} has no noise_1.npz")
    warnings.simplefilter("ignore")
    with mock.patch.multiple(blind, COMMITTEE=tuple(networks), shipped=networks.get):
        for name in options.sets:
            cases = noise.SETS[f"denoise-{name}"]().cases
            ratios = np.array([found_over_true(case) for case in cases])
            near = np.count_nonzero((ratios > 0.5) & (ratios < 2))
            print(
                f"{name}: {near} of {len(ratios)} within a factor of 2, "
                f"from {ratios.min():.2f} to {ratios.max():.2f}"
            )


if __name__ == "__main__":
    main()
