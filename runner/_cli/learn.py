"""`pipeline learn`"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from .. import _formats
from .._errors import ImageError, UsageError
from .._files import new_file, refuse_clashes
from .._inputs.finding import typed
from . import options
from .terminal import complain, progress_bar, say, tell_passed_over

if TYPE_CHECKING:
    from ..._learn.examples import Scene

#: At most this many files or time points are read, which bounds the memory for training.
_MOST = 64


def _scenes(paths: list[Path], references: list[Path]) -> tuple[list[Scene], bool]:
    """The scenes to learn from, and whether their channels are the colour samples of a pixel."""
    import numpy as np

    from ..._learn.examples import Scene
    from .._inputs.shots import read

    count = min(len(paths), _MOST)
    alone = len(paths) == 1 and not references
    # Files with references are taken from all over the list. Repeats must stay neighbours.
    numbers = [n * len(paths) // count if references else n for n in range(count)]
    files, scenes = [read(paths[n], None, max(_MOST // count, 2), alone) for n in numbers], []
    for number, file in zip(numbers, files, strict=True):
        clean = read(references[number]).values if references else [None]
        if len(clean) > 1:
            raise ImageError(f"the reference of {file.path} has time points; give their mean")
        scenes.append(Scene(str(file.path), file.values, clean[0], file.spacing))
    if not references and all(len(file.values) == 1 for file in files):
        if odd := [file.path for file in files if file.values.shape != files[0].values.shape]:
            raise ImageError(f"{paths[0]} and {odd[0]} differ in their size or their channels")
        scenes = [scenes[0]._replace(shots=np.concatenate([file.values for file in files]))]
    return scenes, files[0].samples


@click.command(cls=options.ManyReferences, short_help="Adapt denoise to a camera or a microscope.")
@click.argument("inputs", metavar="FILE...", nargs=-1, required=True)
@options.references
@options.repeats
@click.option("-o", "--output", required=True, metavar="MODEL", help="Such as camera.model.npz.")
@click.option("--report", metavar="FILE", help="Draw the test, as a picture such as report.png.")
@click.option("--steps", type=click.IntRange(1, 10**6), help="How long to train; 1000 by default.")
@click.option("--seed", type=click.IntRange(0, 2**63), default=0, help="For the choice of crops.")
@click.option("--force", is_flag=True, help="Write the model even if it is no better.")
def learn(
    inputs: Sequence[str],
    references: Sequence[str],
    repeats: bool,
    output: str,
    report: str | None,
    steps: int | None,
    seed: int,
    force: bool,
) -> int:
    """Learn the noise of pictures from their references, from repeats, or from a time-lapse.

    A fifth of the data is kept aside to compare the new model with the shipped one. If it is no
    better, it is not written, and the exit status is 1.
    """
    from ..._learn.adapt import STEPS, adapted, is_better
    from ..._learn.examples import matching
    from .._inputs import shots
    from .._sheets.sheet import write_trials

    if references and repeats:
        raise UsageError("give either --references or --repeats, not both")
    if not output.endswith(".npz"):
        raise UsageError(f"-o {output}: the name of a model ends in .npz, as camera.model.npz does")
    (paths, passed), (clean, _) = shots.found(inputs), shots.found(references)
    tell_passed_over(passed)
    names = {"the model": output, "the report": report}
    written = {why: typed(text).path() for why, text in names.items() if text}
    refuse_clashes(paths + clean, written.items())
    if report:
        _formats.for_output(written["the report"])
    scenes, colours = _scenes(paths, shots.paired(paths, clean, complain))
    if len(scenes) < min(len(paths), 2) and not repeats:
        raise UsageError(
            "these are single pictures; give --references, or --repeats if they are such"
        )
    scenes = matching(scenes, lambda text: complain(f"note: {text}"))
    with new_file(written["the model"]) as file, progress_bar("learning", False) as show:
        model, trials = adapted(scenes, colours, steps or STEPS, seed, show)
        assert model.score
        against = (
            "the references" if references else "other frames, whose noise hides most of a gain"
        )
        before, after = model.score
        say(
            f"PSNR on the data kept aside: {before:.2f} dB before, {after:.2f} dB after, "
            f"against {against}"
        )
        if report:
            write_trials(written["the report"], trials, "reference" if references else "next frame")
            say(f"Wrote {written['the report']}")
        if not is_better(model):
            if not force:
                raise ImageError(
                    "the model is no better than the shipped one, so it was not written; "
                    "--force writes it"
                )
            complain("note: the model is no better than the shipped one")
        file.write(model._content)
    say(f"Wrote {written['the model']}; a denoise stage takes it as `model`")
    return 0
