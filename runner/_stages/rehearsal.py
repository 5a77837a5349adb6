"""The stage loop without pixels, which raises what no image of a kind could get past."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..._base.grid import Grid
from ..._run.plan import Filter, Phase, Plan, Progress
from ..._run.statistics import Colours, StandIn, Statistics
from .._formats import Format, Header
from .._image.axes import Layout
from .._image.blueprint import Blueprint, ImageOptions
from .log import Log
from .loop import Canvas, SliceRun, run_stages, slice_grid
from .stage import Stage, StageError


@dataclass(frozen=True)
class Recipe:
    """All of a pipeline that decides the pixels."""

    options: ImageOptions
    stages: Sequence[Stage]


class Rehearsal(Canvas):
    """Some checks depend on how far an image's values spread. They pass if any spread does."""

    def __init__(self, grid: Grid, colours: Colours, masked: bool, options: ImageOptions) -> None:
        super().__init__(grid, colours, Log())
        self.masked, self.options = masked, options
        bounded = options.range in ("auto", "data", "content")
        self._spans = (255, 1) if bounded else (255, 1, 2.0**-12, 2.0**16, 2.0**32)
        self.phases: list[tuple[Stage, Phase]] = []

    def statistics(self, stage: Stage, span: float = 255) -> Statistics:
        return StandIn(self.grid, self.colours, self.masked, span)

    def stack(self, others: Sequence[Rehearsal]) -> None:
        """It has no pixels."""

    def plan(self, stage: Stage, chosen: Filter) -> Plan:
        errors = []
        for span in self._spans:
            try:
                return chosen.plan(self.statistics(stage, span))
            except ValueError as error:
                errors.append(error)
        raise errors[0]

    def apply(self, stage: Stage, plan: Plan, progress: Progress) -> None:
        self.phases += [(stage, phase) for phase in plan.phases]

    def each_slice(self, stage: Stage, axis: int, run: SliceRun, progress: Progress) -> None:
        one = Rehearsal(slice_grid(self.grid, axis), self.colours, self.masked, self.options)
        run(one, 0, progress)


def rehearse(recipe: Recipe, layout: Layout, masked: bool) -> list[Rehearsal]:
    """One for each channel that the stages treat in its own way."""
    alike = not any(stage.channels or stage.lists for stage in recipe.stages)
    done = []
    for part in layout.parts():
        if part.frame == 0:
            done.append(Rehearsal(layout.grid, Colours(layout.colours), masked, recipe.options))
            run_stages(done[-1], recipe.stages, layout, part, lambda _: None)
        if alike:
            break
    return done


def _band(recipe: Recipe, whole: Blueprint, masked: bool) -> Blueprint | None:
    """For a band after the colours. None if the stages are for the colours alone."""
    if any(stage.channels or stage.lists for stage in recipe.stages):
        return None

    def grey(header: Header) -> Header:
        axes = header.axes.replace("S", "")
        shape = tuple(map(header.length, axes))
        return replace(header, axes=axes, shape=shape, colours=1, bands=(), guessed=False)

    options = replace(recipe.options, axes=None)
    try:
        band = prepare(Recipe(options, recipe.stages), grey(whole.input), None, masked)
    except StageError:
        return None
    band.output = grey(whole.output)
    return band


def prepare(recipe: Recipe, header: Header, kind: Format | None, masked: bool) -> Blueprint:
    """Refuse all that can be refused without reading a pixel."""
    made = Blueprint(
        header,
        recipe.options,
        kind,
        lambda layout: rehearse(recipe, layout, masked)[0].colours.channels,
        [stage.variants[0] for stage in recipe.stages],
    )
    if made.input.bands and recipe.stages:
        made.band = _band(recipe, made, masked)
        axes = made.input.axes.replace("S", "C")
        made.notices += [
            "its bands after the colours are left as they are, since a stage is for the colours "
            f"alone; to filter each band by itself, set input.axes to {axes}"
        ] * (made.band is None)
    return made
