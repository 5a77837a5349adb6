"""Mean curvature motion, ∂u/∂t = g |∇u| div(∇u / |∇u|)."""

from __future__ import annotations

from collections.abc import Sequence

from numpy.typing import ArrayLike

from .._base import checks
from .._graph.backend import Floats
from .._graph.nodes import Field, stencil
from .._run.host_image import Source, run_filter
from .._run.plan import Filter, Plan, Progress, graph_phase
from .._run.statistics import Survey


def curvature_flow(
    image: ArrayLike,
    time: float,
    *,
    contrast: float | None = None,
    step: float | None = None,
    mask: ArrayLike | None = None,
    channel_axis: int | None = None,
    spacing: float | Sequence[float] | None = None,
    progress: Progress | None = None,
    device: str = "cpu",
    threads: int | None = None,
) -> Floats:
    """Move every outline by its curvature, so that it straightens and small specks vanish.

    It smooths along edges and never across them. The scheme is explicit, with central differences:
    ``u += step g Σ (u_i² u_jj + u_j² u_ii - 2 u_i u_j u_ij) / |∇u|²`` over the pairs of axes, as in
    ITK's CurvatureFlowImageFilter. It keeps neither the mean nor, quite, the range. Channels are
    filtered one by one, and a line stays as it is.

    Parameters
    ----------
    image : array
        1 to 3 spatial axes, of any real dtype.
    time : float
        How long to flow. A disc of radius r vanishes at r²/2, and a ball at r²/4.
    contrast : float, optional
        Slows edges down by ``g = 1 / (1 + |∇u|² / contrast²)``. It is a gradient, in the image's
        units per unit of length. Without it g is 1.
    step : float, optional
        At most ``1 / (2 Σ 1/h²)``, and by default half of that.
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
    >>> import numpy as np
    >>> cone = np.hypot(*np.indices((41, 41)) - 20)
    >>> round(float(curvature_flow(cone, 32)[20, 26]))  # Its radius was sqrt(6² + 2 · 32).
    10
    """
    chosen = CurvatureFlow(time=time, contrast=contrast, step=step)
    return run_filter(chosen, Source(image, channel_axis, spacing, mask), device, threads, progress)


class CurvatureFlow(Filter):
    name = "curvature_flow"

    def __init__(self, *, time: float, contrast: float | None, step: float | None) -> None:
        self.time = checks.number("time", time, least=0)
        self.contrast = checks.optional_number("contrast", contrast, least=1e-30)
        self.step = checks.optional_number("step", step, above=0)
        self.absolute = self.contrast is not None

    def plan(self, survey: Survey) -> Plan:
        grid, limit = survey.grid, survey.grid.step_limit
        step = checks.stable_step(
            self.step or limit / 2, limit, "this scheme", "use a smaller step"
        )
        count, step = checks.equal_steps(self.time, step)
        if count == 0 or len(grid.axes) < 2:
            return Plan()
        # Slopes are in units of the image's span, so that their squares are safe in float32.
        h, unit = grid.finest, survey.unit() * 2**30
        slowing = min(unit / (self.contrast * h), 1e15) ** 2 if self.contrast else 0
        constants = (*grid.over_h(h), 0.5 / unit, slowing, step / (h * h))

        def one_step(u: Field, mask: Field | None) -> Field:
            kernel = "masked_curvature_step" if mask else "curvature_step"
            return stencil(kernel, u, mask or u, channels=u.channels, constants=constants)

        return Plan([graph_phase(one_step, survey, count)])
