"""Singular diffusion, ∂u/∂t = div(∇u / |∇u|^p): total variation flow and its relatives."""

from __future__ import annotations

import math
from collections.abc import Sequence

from numpy.typing import ArrayLike

from .._base import checks
from .._graph.backend import Floats
from .._graph.nodes import Field, from_corners, to_corners
from .._run.host_image import Source, run_filter
from .._run.plan import Filter, Plan, Progress, graph_phase
from .._run.statistics import Survey
from .diffuse import diffusivity_graph, explicit_steps

SCHEMES = ("four_pixel", "explicit")
MAX_P = 100


def tv_flow(
    image: ArrayLike,
    time: float,
    *,
    p: float = 1.0,
    scheme: str = "four_pixel",
    step: float | None = None,
    epsilon: float = 0.01,
    mask: ArrayLike | None = None,
    channel_axis: int | None = None,
    spacing: float | Sequence[float] | None = None,
    progress: Progress | None = None,
    device: str = "cpu",
    threads: int | None = None,
) -> Floats:
    """Flatten an image into regions of constant value, small ones first.

    "four_pixel" (Welk, Weickert and Steidl 2005) solves the flow exactly in each cell of 2, 4 or
    8 pixels, ``u = μ + (1 - 4 p τ / D^p)^(1/p) (f - μ)``, and averages the cells of each pixel.
    Here μ is the cell's mean, and D² is 4 times its variance, averaged over channels. It keeps
    mean and range at any step.

    Parameters
    ----------
    image : array
        1 to 3 spatial axes, of any real dtype.
    time : float
        With p = 1, a disc of radius r loses ``2 * time / r`` of its contrast.
    p : float
        1 is total variation flow; 2 is balanced forward-backward flow, which sharpens edges;
        0 is linear.
    scheme : {"four_pixel", "explicit"}
        "four_pixel" needs the same spacing on all axes. "explicit" is the usual regularised
        scheme, with the diffusivity ``(|∇u|² + epsilon²)^(-p/2)``, and needs far more steps.
    step : float, optional
        For "four_pixel" the default is ``0.1 (R / 255)^p h^(2-p)``, where R is the span of the
        image's values. For "explicit" it is 0.8 of the limit ``epsilon^p / (2 Σ 1/h²)``.
    epsilon : float
        The regularisation of "explicit".
    mask : array, optional
        Pixels where it is zero, like NaN and infinite ones, stay unchanged and influence nothing.
    channel_axis, spacing, progress, device, threads
        See `diffuse`.

    Returns
    -------
    float32 array
        Of the same shape and in the same units as `image`.

    Examples
    --------
    >>> tv_flow([0, 0, 0, 0, 100, 100], 20).round()
    array([ 5.,  5.,  5.,  5., 90., 90.], dtype=float32)
    """
    chosen = TvFlow(time=time, p=p, scheme=scheme, step=step, epsilon=epsilon)
    return run_filter(chosen, Source(image, channel_axis, spacing, mask), device, threads, progress)


def _power(base: float, exponent: float) -> float:
    try:
        return math.pow(base, exponent)
    except OverflowError:
        return math.inf


class TvFlow(Filter):
    name = "tv_flow"
    absolute = True

    def __init__(
        self, *, time: float, p: float, scheme: str, step: float | None, epsilon: float
    ) -> None:
        self.time = checks.number("time", time, least=0)
        self.p = checks.number("p", p, least=0, most=MAX_P)
        self.scheme = checks.choice("scheme", scheme, SCHEMES)
        self.step = checks.optional_number("step", step, above=0)
        self.epsilon = checks.number("epsilon", epsilon, above=0)

    def plan(self, survey: Survey) -> Plan:
        return self._four_pixel(survey) if self.scheme == "four_pixel" else self._explicit(survey)

    def _four_pixel(self, survey: Survey) -> Plan:
        grid, p, h = survey.grid, self.p, survey.grid.finest
        if any(side > h * (1 + 1e-6) for side in grid.sides.values()):
            raise checks.ArgumentError(
                "scheme",
                f"scheme 'four_pixel' needs the same spacing on all axes, not {grid.spacing}; "
                f"use scheme 'explicit'",
            )
        span = survey.span()
        if span == 0 or self.time == 0:
            return Plan()
        default = 0.1 * _power(span / 255 / h, p) * h * h
        count, step = checks.equal_steps(self.time, self.step or default)
        # The kernel forms s = Σ ((u - μ) scale)² = (D / unit)², for D in differences of pixels.
        pixels = 8 if grid.volume else 4
        unit = {1.0: 4 * step / h, 2.0: math.sqrt(8 * step)}.get(p) or survey.unit()
        scale = 2 / math.sqrt(pixels * survey.channels) / unit
        log_rate = math.log(4 * step) + (p - 2) * math.log(h) - p * math.log(unit)

        def one_step(u: Field, mask: Field | None) -> Field:
            cells = to_corners(
                "masked_shrink" if mask else "cell_shrink",
                u,
                mask or u,
                channels=u.channels + 1,
                constants=(scale, p, log_rate),
                option=int(p) if p in (1, 2) else 0,
            )
            return from_corners("cell_average", u, cells)

        return Plan([graph_phase(one_step, survey, count)], {} if self.step else {"step": default})

    def _explicit(self, survey: Survey) -> Plan:
        # g = ε^-p (1 + |∇u|²/ε²)^(-p/2): `diffuse` with the contrast ε, on a faster clock.
        grid, slowness = survey.grid, _power(self.epsilon, self.p)
        limit = grid.step_limit * slowness
        step = checks.stable_step(
            self.step or 0.8 * limit,
            limit,
            "the explicit scheme",
            "use a smaller step, a larger epsilon or scheme 'four_pixel'",
        )
        count, step = checks.equal_steps(self.time, step)
        if count == 0:
            return Plan()
        kind = {0.0: "linear", 1.0: "charbonnier", 2.0: "perona_malik"}.get(self.p, "power")
        g = diffusivity_graph(grid, kind, self.epsilon, 0, self.p / 2)
        return Plan([graph_phase(explicit_steps(grid, g, [step / slowness]), survey, count)])
