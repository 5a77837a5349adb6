"""Linear smoothing: a Gaussian, or one implicit step along each axis."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

from numpy.typing import ArrayLike

from .._base import checks
from .._base.buffers import Buffer
from .._base.grid import Grid
from .._graph.backend import Floats
from .._graph.nodes import Field, mix, pointwise, stencil
from .._run.device_image import Frame
from .._run.host_image import Source, run_filter
from .._run.plan import Filter, Phase, Plan, graph_phase, repeated
from .._run.statistics import Survey

METHODS = ("gaussian", "implicit")
MAX_SIGMA = 2500
#: The diffusivity of a masked pixel: its sum with any real one is negative, which cuts the link.
MASKED = -2.0


def presmooth(
    image: ArrayLike,
    sigma: float,
    *,
    method: str = "gaussian",
    mask: ArrayLike | None = None,
    channel_axis: int | None = None,
    spacing: float | Sequence[float] | None = None,
    device: str = "cpu",
    threads: int | None = None,
) -> Floats:
    """Blur an image evenly.

    Parameters
    ----------
    image : array
        1 to 3 spatial axes, of any real dtype.
    sigma : float
        The standard deviation, in the units of `spacing`.
    method : {"gaussian", "implicit"}
        "gaussian" is sampled, normalised and cut off at 4 sigma, with reflecting borders, as in
        ``scipy.ndimage.gaussian_filter``. "implicit" takes one implicit step of ``sigma**2 / 2``
        along each axis in turn (Weickert, ter Haar Romeny and Viergever 1998, section IV-C); its
        cost does not depend on sigma.
    mask : array, optional
        Pixels where it is zero, like NaN and infinite ones, stay unchanged and influence nothing.
    channel_axis, spacing, device, threads
        See `diffuse`.

    Returns
    -------
    float32 array
        Of the same shape and in the same units as `image`.

    Examples
    --------
    >>> presmooth([0, 0, 100, 0, 0], 1).round()
    array([ 6., 24., 40., 24.,  6.], dtype=float32)
    """
    chosen = Presmooth(sigma=sigma, method=method)
    return run_filter(chosen, Source(image, channel_axis, spacing, mask), device, threads, None)


class Presmooth(Filter):
    name = "presmooth"

    def __init__(self, *, sigma: float, method: str) -> None:
        self.sigma = checks.number("sigma", sigma, least=0, most=1e15)
        self.method = checks.choice("method", method, METHODS)

    def plan(self, survey: Survey) -> Plan:
        if self.sigma == 0:
            return Plan()
        if self.method == "implicit":
            step = repeated(self._implicit_step)
            return Plan([Phase(1, step, alternative="method 'gaussian'")])
        grid = survey.grid
        return Plan([graph_phase(lambda u, mask: gaussian(u, self.sigma, grid, mask), survey)])

    def _implicit_step(self, frame: Frame) -> None:
        g = None
        if frame.mask is not None:
            g = frame.evaluate(
                frame.compile(lambda u, mask: mix(mask or u, [[1 - MASKED]], [MASKED]))
            )
        solve_in_turn(frame, g, self.sigma * self.sigma / 2)


def solve_in_turn(frame: Frame, g: Buffer | None, step: float) -> None:
    """One implicit step along each axis, in the order of the axes."""
    weights = frame.grid.over_h2(step / 2)
    for axis in frame.grid.axes:
        out = frame.backend.allocate(frame.data.shape)
        frame.backend.solve_lines(frame.data, g, out, axis, weights[axis], 1.0)
        frame.data = out


@lru_cache(64)
def gaussian_weights(width: float) -> tuple[float, ...]:
    """The centre and one side of the sampled, normalised kernel."""
    side = [math.exp(-0.5 * (k / width) ** 2) for k in range(1, int(4 * width + 0.5) + 1)]
    total = 1 + 2 * math.fsum(side)
    return tuple(weight / total for weight in (1, *side))


def gaussian(
    u: Field, sigma: float, grid: Grid, mask: Field | None = None, name: str = "sigma"
) -> Field:
    """K_σ * u; with a mask, (K_σ * (mask u)) / (K_σ * mask)."""
    if mask is not None and sigma > 0:
        weighted = gaussian(
            pointwise("multiply", u, mask, channels=u.channels), sigma, grid, name=name
        )
        return pointwise("divide", weighted, gaussian(mask, sigma, grid), channels=u.channels)
    for axis, side in grid.sides.items():
        if sigma / side > MAX_SIGMA:
            raise checks.refuse(name, f"at most {MAX_SIGMA} pixels for a Gaussian", sigma)
        weights = gaussian_weights(sigma / side)[1:]
        if radius := len(weights):
            # The kernel takes the weights four at a time, from the centre outwards.
            constants = [radius, *weights, 0, 0, 0]
            reach = (radius * (axis == 0), radius * (axis == 1), radius * (axis == 2))
            u = stencil(
                "gaussian",
                u,
                channels=u.channels,
                constants=constants,
                option=axis,
                reach=reach,
                cost=8 * radius + 8,
            )
    return u
