"""Make the weights of the networks: python -m training SAMPLES. A stopped run can go on."""

from __future__ import annotations

import argparse
import pickle
import time
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from imdiffuse._learn.gradients import Weights
from imdiffuse._learn.optimiser import Soap
from imdiffuse._network.design import design
from imdiffuse.models import from_bfloat16, to_bfloat16

from . import deblurrer, denoiser, estimator, fast
from .estimator_pictures import SHARES
from .scenes import Scenes


class Schedule(NamedTuple):
    model: str
    steps: int
    #: The learning rate falls evenly from the first to the last.
    rates: tuple[float, float]
    #: The schedule whose weights it starts from.
    after: str = ""


#: The networks that measure noise differ only by their seeds.
_ESTIMATOR = Schedule("noise", 64000, (2e-3, 0))
#: "base" is not shipped: the three denoisers start from it. Steps and rates were chosen by trial.
#: A "_fast" one makes what that accuracy adds to the model in the folder of outputs, and a
#: "_deblur" one starts from both.
#: The position of a schedule is part of the seed.
SCHEDULES = {
    "base": Schedule("grey", 10000, (2.2e-3, 1.5e-3)),
    "colour": Schedule("colour", 36000, (1.3e-3, 0), "base"),
    "grey": Schedule("grey", 60000, (1.3e-3, 0), "base"),
    "volume": Schedule("volume", 20000, (1.2e-3, 0), "base"),
    "noise_1": _ESTIMATOR,
    "colour_fast": Schedule("colour", 3000, (1e-3, 0)),
    "grey_fast": Schedule("grey", 3000, (1e-3, 0)),
    "volume_fast": Schedule("volume", 2000, (1e-3, 0)),
    "grey_deblur": Schedule("grey", 24000, (7e-4, 0)),
    "colour_deblur": Schedule("colour", 14000, (7e-4, 0)),
    "noise_2": _ESTIMATOR,
    "noise_3": _ESTIMATOR,
}
_MODELS = Path("engine/models")
#: The number of pictures from which the networks that measure noise learn.
_STOCK = 150000
#: The steps over which the learning rate rises at first, and those between two checkpoints.
_WARM_UP, _CHECKPOINT = 100, 500


def _stored(folder: Path, name: str) -> Weights:
    with np.load(folder / f"{name}.npz") as stored:
        return {key: from_bfloat16(bits) for key, bits in stored.items()}


def train(
    name: str,
    scenes: Scenes,
    folder: Path,
    seed: int,
    share: float,
    without: Collection[str] = (),
    models: Path = _MODELS,
) -> Weights:
    """Runs a schedule, or `share` of its steps, from its checkpoint in `folder` if there is one."""
    schedule, file = SCHEDULES[name], folder / f"{name}.pickle"
    seeds, steps = [seed, list(SCHEDULES).index(name)], max(round(schedule.steps * share), 1)
    rng = np.random.default_rng(seeds)
    if schedule.model == "noise":
        weights = estimator.initial(rng)
        batches = estimator.Batches(scenes, round(_STOCK * share), seeds, folder, without)
    elif name.endswith("_fast"):
        fine = _stored(models, schedule.model)
        weights, batches = (
            fast.initial(fine),
            fast.Batches(scenes, schedule.model, seeds, fine, share),
        )
    elif name.endswith("_deblur"):
        extras = _stored(models, f"{schedule.model}_fast")
        weights = {
            key: extras.get(key, fine) for key, fine in _stored(models, schedule.model).items()
        }
        batches = deblurrer.Batches(
            scenes.without_test_photos(), schedule.model, seeds, weights, extras
        )
    else:
        start = train(schedule.after, scenes, folder, seed, share) if schedule.after else None
        weights = denoiser.initial(rng, design(schedule.model), start)
        batches = denoiser.Batches(scenes, schedule.model, seeds, guided=not schedule.after)
    calibration = batches.calibration if name.endswith("_fast") else {}
    optimiser = pickle.loads(file.read_bytes()) if file.exists() else Soap(weights)
    scores, began = [], time.process_time()
    for step in range(optimiser.count, steps):
        score, gradients = batches.score_and_gradients(optimiser.weights, step)
        rate = np.interp(step, (0, steps), schedule.rates) * min((step + 1) / _WARM_UP, 1)
        optimiser.step(gradients, float(rate))
        scores.append(score)
        if (step + 1) % _CHECKPOINT == 0 or step + 1 == steps:
            file.with_suffix(".part").write_bytes(pickle.dumps(optimiser))
            file.with_suffix(".part").replace(file)
            template = "error {:.2f} %" if schedule.model == "noise" else "gain {:.3f} dB"
            print(
                f"{name}: step {step + 1} of {steps}, {template.format(np.mean(scores))}, "
                f"{time.process_time() - began:.0f} s",
                flush=True,
            )
            scores.clear()
    return optimiser.weights | calibration


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("samples", type=Path, help="the folder with clean/, photos/ and train/")
    parser.add_argument("--only", choices=SCHEDULES, action="append", help="train just this one")
    parser.add_argument("--checkpoints", type=Path, default=Path("build/training"))
    parser.add_argument("--output", type=Path, default=_MODELS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--share", type=float, default=1, help="take this share of the steps")
    parser.add_argument(
        "--without",
        choices=SHARES,
        action="append",
        default=[],
        help="hide a kind of noise from the estimator",
    )
    options = parser.parse_args(arguments)
    scenes = Scenes(options.samples)
    for folder in (options.checkpoints, options.output):
        folder.mkdir(parents=True, exist_ok=True)
    for name in options.only or SCHEDULES:
        weights = train(
            name,
            scenes,
            options.checkpoints,
            options.seed,
            options.share,
            options.without,
            options.output,
        )
        if name != "base":
            file = options.output / f"{name}.npz"
            with file.with_suffix(".part").open("wb") as stream:
                np.savez(stream, **to_bfloat16(weights))
            file.with_suffix(".part").replace(file)


if __name__ == "__main__":
    main()
