"""Contrast enhancement by stable backward diffusion: its arguments, and the choice of model."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..._base import checks
from ..._base.grid import Grid
from ..._graph.backend import Floats
from ..._run.devices import Devices
from ..._run.host_image import Source, run_filter
from ..._run.plan import Filter, Plan, Progress, checked_progress
from ..._run.statistics import Survey
from . import local_model as _local_contrast
from .global_model import GlobalModel, global_phase
from .max_gain import ACCURACIES, coarseness, gain_phases

if TYPE_CHECKING:
    from ...cpu._backend import CpuBackend

#: A stable step moves values by about 4^-order, which soon vanishes: in float64 for the global
#: model, and in float32 for the local ones.
MAX_ORDER, MAX_LOCAL_ORDER = 20, 6

_COLOUR = """\
enhance_contrast works on grey images. Enhance the luma of a colour image, and map the colour back:
    stages:                          luma = convert_colour(rgb, "luma")
      - stage: convert_colour        luma = enhance_contrast(luma, 0.4, value_range=(0, 255))
        to: luma                     rgb = map_colour(rgb, luma)
      - stage: enhance_contrast
        strength: 0.4
      - stage: map_colour"""


def enhance_contrast(
    image: ArrayLike,
    strength: float | None = None,
    *,
    time: float | None = None,
    radius: float | None = None,
    window: str = "box",
    order: int = 1,
    step: float | None = None,
    max_gain: float | None = None,
    accuracy: str = "fast",
    value_range: Sequence[float] | None = None,
    mask: ArrayLike | None = None,
    channel_axis: int | None = None,
    spacing: float | Sequence[float] | None = None,
    progress: Progress | None = None,
    device: str = "cpu",
    threads: int | None = None,
) -> Floats:
    """Spread the grey values of an image, globally or within a window.

    Grey values repel each other and their mirror images at black and white, so they never leave
    the range (Bergerhoff, Cárdenas, Weickert and Welk 2020). For
    order 1, each value v moves as ``dv/dt = 2 W (F - v)``, where W is the sum of the weights and
    F the share of the weight below v, plus half of that equal to it. Ranks are exact.

    Parameters
    ----------
    image : array
        Grey, of any real dtype. For colour see `map_colour`. Without `channel_axis`, a 3-D array
        whose last axis is 3 or 4 long is taken for colour and refused, unless it has a `spacing`.
    strength : float, optional
        ``1 - exp(-2 W time)``: from 0, no change, to 1, histogram equalisation. A local model
        needs less than 1. Give this or `time`.
    time : float, optional
        The paper's time. Its scale is 1 / W, so it is tiny.
    radius : float, optional
        Of the window on the mirrored image: a disc, in a volume a ball. None is the global model.
    window : {"box", "spline"}
        An even disc, or one whose weights fall smoothly from the centre to the rim.
    order : int
        Higher orders move the values more gently. Above 1 it needs `time`.
        At most 20, or 6 with a radius.
    step : float, optional
        Take explicit steps of this time, as a local `time` and an order above 1 always do. The
        default is half of the stability limit, and the limit itself is refused.
    max_gain : float, optional
        A local variant without speckle: flat areas stay as they are, and fine detail grows by at
        most this factor. It needs `radius` and `strength`.
    accuracy : {"fast", "fine"}
        For `max_gain`, which sums a small window exactly and a large one on a coarse grid of
        positions and levels. "fine" stays within about 4 grey levels of 255 of the exact sum, but
        can be a hundred times slower at a high gain and a middling radius. "fast" takes a coarser
        grid wherever "fine" would be slow. On photos it errs by up to 4 levels at a gain of 2 and
        9 at a gain of 5, but by over 100 at a gain of 100, where you should choose "fine".
    value_range : (black, white), optional
        Values are clamped to it. By default 0 to the maximum for uint8 and uint16, (0, 1) for
        floats that lie inside it, and else the extremes of the image.
    mask : array, optional
        Pixels where it is zero, like NaN and infinite ones, stay unchanged and influence nothing.
        A window is filled up with the weights of its other pixels.
    channel_axis, spacing, progress, device, threads
        See `diffuse`.

    Returns
    -------
    float32 array
        Of the same shape and in the same units as `image`.

    Examples
    --------
    >>> enhance_contrast([100, 101, 102, 103], 1, value_range=(0, 200))
    array([ 25.,  75., 125., 175.], dtype=float32)
    """
    chosen = EnhanceContrast(
        strength=strength,
        time=time,
        radius=radius,
        window=window,
        order=order,
        step=step,
        max_gain=max_gain,
        accuracy=accuracy,
        value_range=value_range,
    )
    source = Source(image, channel_axis, spacing, mask)
    shape = source.array.shape
    if channel_axis is None and spacing is None and len(shape) == 3 and shape[-1] in (3, 4):
        raise ValueError(f"{_COLOUR}\nIf the shape {shape} is a grey volume, give spacing=1.")
    small_integers = source.array.dtype in (np.uint8, np.uint16) and source.valid is None
    if small_integers and radius is None and channel_axis is None:
        devices = Devices(threads)
        devices.choose(device, chosen.needs)  # The table is the host's work, on any device.
        return chosen.equalise_integers(source, devices.cpu, progress)
    return run_filter(chosen, source, device, threads, progress)


class EnhanceContrast(Filter):
    name = "enhance_contrast"

    def __init__(
        self,
        *,
        strength: float | None,
        time: float | None,
        radius: float | None,
        window: str,
        order: int,
        step: float | None,
        max_gain: float | None,
        accuracy: str,
        value_range: Sequence[float] | None,
    ) -> None:
        self.strength = checks.optional_number("strength", strength, least=0, most=1)
        self.time = checks.optional_number("time", time, least=0)
        self.radius = checks.optional_number("radius", radius, above=0)
        self.window = checks.choice("window", window, _local_contrast.WINDOWS)
        self.order = checks.integer("order", order, 1, MAX_LOCAL_ORDER if radius else MAX_ORDER)
        self.step = checks.optional_number("step", step, above=0)
        self.max_gain = checks.optional_number("max_gain", max_gain, least=1, most=100)
        self.accuracy = checks.choice("accuracy", accuracy, ACCURACIES)
        self.value_range = checks.optional_range("value_range", value_range)
        for name, wrong, message in (
            (
                "strength",
                (strength is None) == (time is None),
                "give exactly one of strength and time",
            ),
            (
                "strength",
                strength is not None and order > 1,
                "strength exists only for order 1; give time instead",
            ),
            (
                "strength",
                strength == 1 and (radius is not None or step is not None),
                "strength must be below 1 with a radius or a step",
            ),
            (
                "max_gain",
                max_gain is not None and (None in (radius, strength) or step is not None),
                "max_gain needs a radius and a strength, and takes no step",
            ),
        ):
            if wrong:
                raise checks.ArgumentError(name, message)

    def plan(self, survey: Survey) -> Plan:
        if survey.channels > 1:
            raise ValueError(_COLOUR)
        black, white = self.value_range or survey.units.value_range()
        idle = not (self.strength or self.time) or black == white
        if self.radius is None:
            model = partial(self._global_model, value_range=(black, white))
            model(1 if survey.masked else survey.grid.size)  # It checks the step.
            return Plan([] if idle else [global_phase(model)])
        window = _local_contrast.Window(
            survey.grid, self.radius, self.window, coarse=self.max_gain is not None
        )
        if self.max_gain is not None:
            if idle or self.max_gain == 1:
                return Plan()
            strength, gain = self.strength or 0, self.max_gain
            return Plan(gain_phases(survey, window, strength, gain, self.accuracy, black, white))
        count, step = self._explicit_steps(window.total) or self._halvings(window.total)
        phase = _local_contrast.exact_phase(survey, window, self.order, count, step)
        return Plan([] if idle else _local_contrast.normalised(phase, survey, black, white))

    def is_slow(self) -> bool:
        """Whether, on a picture, accuracy "fast" would differ from "fine"."""
        if not (self.max_gain and self.strength and self.radius) or self.max_gain == 1:
            return False
        window = _local_contrast.Window(Grid((2, 2), (1, 1)), self.radius, self.window, coarse=True)
        fast, fine = (coarseness(window, self.strength, self.max_gain, own) for own in ACCURACIES)
        return fast != fine

    def _explicit_steps(self, weight: float) -> tuple[int, float] | None:
        """The steps of (50), if the arguments ask for that scheme."""
        closed_form = self.order == 1 and (self.radius is None or self.time is None)
        if self.step is None and closed_form:
            return None
        n = self.order
        bound = 1 / (2 * n * (2 * n - 1) * 4 ** (n - 1) * weight)  # (51) with (22)
        if self.step is not None and self.step >= bound:
            raise checks.ArgumentError(
                "step", f"step {self.step:g} is unstable: it must stay below {bound:.6g} here"
            )
        time = self.time
        if time is None:
            time = -math.log1p(-(self.strength or 0)) / (2 * weight)
        return checks.equal_steps(time, self.step or bound / 2)

    def _halvings(self, weight: float) -> tuple[int, float]:
        """Steps that each go at most half way to F, and together the share `strength` of it."""
        rest = 1 - (self.strength or 0)
        count = max(1, math.ceil(-math.log2(rest) - 1e-9))
        return count, (1 - rest ** (1 / count)) / (2 * weight)

    def _global_model(self, size: int, value_range: tuple[float, float]) -> GlobalModel:
        strength = self.strength or -math.expm1(-2 * size * (self.time or 0))
        return GlobalModel(value_range, strength, self.order, self._explicit_steps(size))

    def equalise_integers(
        self, source: Source, cpu: CpuBackend, progress: Progress | None
    ) -> Floats:
        """The global model through a histogram, where floats need a sort."""
        model = self._global_model(source.grid.size, self.value_range or source.value_range())
        report, result = checked_progress(progress), source.array
        if self.strength or self.time:
            result = cpu.remap_integers(source.array, partial(model.table, report))
        report(1.0)
        return result.astype(np.float32, copy=False)
