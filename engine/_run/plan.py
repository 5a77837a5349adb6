"""Filters, the plans that they make, and the time loop that runs them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from .._base import checks
from .._base.buffers import Buffer
from .._base.grid import OUTER, Grid, Triple
from .._graph import nodes as fields
from .._graph.backend import Backend
from .._graph.nodes import Graph
from . import slabs as bands
from .device_image import Frame
from .devices import Needs
from .program import Program
from .statistics import Colours, Survey

Progress = Callable[[float], object]

#: Steps that are fused into one pass read no further than this, together.
_FUSED_REACH = 20
_FUSED_STEPS = 16


def checked_progress(progress: Progress | None) -> Progress:
    if progress is not None and not callable(progress):
        raise checks.refuse("progress", "a function of the fraction done, or None", progress)
    return progress if progress is not None else lambda _: None


def part_of(progress: Progress, done: int, total: int) -> Progress:
    """The progress of one of `total` equal parts, after `done` others."""
    return lambda fraction: progress((done + fraction) / total)


@dataclass(frozen=True)
class Phase:
    """A number of equal steps."""

    count: int
    #: Advances a frame by so many steps, and reports the steps done as it goes.
    run: Callable[[Frame, int, Progress], None]
    #: How far one step reads along each kernel axis; None if it depends on the whole image.
    reach: Triple | None = None
    #: A part of the image gives the same result only if it starts at a multiple of this.
    alignment: Triple = (1, 1, 1)
    #: What to use instead when the image comes in chunks, if `reach` is None.
    alternative: str = ""

    def advance(self, frame: Frame, count: int, report: Progress) -> None:
        """Like `run`; in bands if the frame does not fit its device."""
        host, reach = frame.backend, self.reach
        if host.bands_on is None or reach is None:
            self.run(frame, count, report)
            return
        at_once = bands.steps_at_once(host, frame.grid, frame.channels, reach, count)
        for done in range(0, count, at_once):
            steps = min(at_once, count - done)
            frame.data, *aside = bands.through(
                host,
                frame.grid,
                [own for own in (frame.data, frame.mask, frame.colour) if own],
                (steps * reach[0], steps * reach[1], steps * reach[2]),
                partial(self._on_band, host.bands_on, bool(frame.mask), steps),
                self.alignment,
                partial(_steps_done, report, done, steps),
            )
            frame.colour = aside[0] if aside else None

    def _on_band(
        self, device: Backend, masked: bool, steps: int, grid: Grid, images: list[Buffer]
    ) -> list[Buffer]:
        band = Frame(device, grid, images.pop(0))
        band.mask = images.pop(0) if masked else None
        band.colour = images.pop() if images else None
        self.run(band, steps, lambda _: None)
        return [band.data, band.colour] if band.colour else [band.data]


def _steps_done(report: Progress, done: int, steps: int, fraction: float) -> None:
    report(done + steps * fraction)


@dataclass(frozen=True)
class Plan:
    phases: list[Phase] = field(default_factory=list)
    #: The arguments that were left automatic, with the values that they took, as JSON.
    chosen: dict[str, Any] = field(default_factory=dict)
    #: What the image holds afterwards, if that changes.
    colours: Colours | None = None

    def run(self, frame: Frame, progress: Progress | None = None) -> None:
        notify = checked_progress(progress)
        total, done = sum(phase.count for phase in self.phases), 0

        def report(steps: float) -> None:
            if done + steps < total:
                notify((done + steps) / total)

        for phase in self.phases:
            if phase.count:
                phase.advance(frame, phase.count, report)
                done += phase.count
        frame.backend.finish()
        notify(1.0)


class Filter(ABC):
    """A filter with checked arguments."""

    name: str
    #: Whether an argument is an intensity, so that the result depends on the image's scale.
    absolute = False
    needs = Needs()

    @abstractmethod
    def plan(self, survey: Survey) -> Plan:
        """Check the arguments against the image, and find the automatic ones."""

    def for_channels(self, chosen: Sequence[int], count: int | None) -> Filter:
        """The filter for some of an image's `count` channels, if an argument describes them all.

        None stands for as many as it describes.
        """
        return self


def repeated(step: Callable[[Frame], None]) -> Callable[[Frame, int, Progress], None]:
    """The time loop of a scheme whose step is a function."""

    def run(frame: Frame, count: int, report: Progress) -> None:
        for done in range(count):
            step(frame)
            report(done + 1)

    return run


def graph_phase(step: Graph, survey: Survey, count: int = 1) -> Phase:
    """The time loop of a scheme whose step is a kernel graph."""
    reach = fields.reach_of(fields.listed(step, survey.channels, survey.masked))
    batch = min(max(_FUSED_REACH // max(reach[OUTER], 1), 1), _FUSED_STEPS)

    def run(frame: Frame, count: int, report: Progress) -> None:
        done, one = 0, fields.listed(step, frame.channels, bool(frame.mask))
        for times, calls in ((batch, count // batch), (count % batch, 1)):
            if times and calls:
                program = Program(frame.backend, frame.grid, *fields.chained(one, times))
                for _ in range(calls):
                    frame.advance(program)
                    done += times
                    report(done)

    return Phase(count, run, reach)
