"""Scalar nonlinear diffusion, ∂u/∂t = div(g(|∇u_σ|²) ∇u), and its five schemes."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

from numpy.typing import ArrayLike

from .._base import checks
from .._base.buffers import Buffer
from .._base.grid import Grid
from .._graph.backend import Floats
from .._graph.nodes import Field, Graph, stencil
from .._run.device_image import Frame
from .._run.devices import Needs
from .._run.host_image import Source, run_filter
from .._run.plan import Filter, Phase, Plan, Progress, graph_phase
from .._run.statistics import Survey
from . import fed
from .presmooth import gaussian, solve_in_turn

DIFFUSIVITIES = ("perona_malik", "exponential", "weickert", "charbonnier", "tukey", "linear")
SCHEMES = ("fed", "aos", "explicit", "semi_implicit", "lod")
#: The options of the `diffusivity` kernel. "power" is (1 + z)^-exponent; "magnitude" is √z, and
#: negative where that is 0.
_KINDS = (*DIFFUSIVITIES, "power", "magnitude")


def diffuse(
    image: ArrayLike,
    time: float,
    *,
    contrast: float | str = "auto",
    sigma: float = 1.0,
    diffusivity: str = "perona_malik",
    scheme: str = "fed",
    step: float | None = None,
    fed_kernel: str = "box",
    tolerance: float = 0.01,
    mask: ArrayLike | None = None,
    channel_axis: int | None = None,
    spacing: float | Sequence[float] | None = None,
    progress: Progress | None = None,
    device: str = "cpu",
    threads: int | None = None,
) -> Floats:
    """Smooth within regions and keep the edges between them.

    Solves ``du_i/dt = Σ_j (g_i + g_j) / (2 h²) (u_j - u_i)`` over the neighbours j of each pixel
    i, with reflecting borders (Weickert, ter Haar Romeny and Viergever 1998). The diffusivity g
    is a function of ``z = |∇u_σ|² / contrast²``.

    Parameters
    ----------
    image : array
        1 to 3 spatial axes, of any real dtype. It is never changed.
    time : float
        How long to diffuse. Flat regions blur like a Gaussian of width ``sqrt(2 * time)``.
    contrast : float or "auto"
        The gradient above which an edge is kept, in the image's units per unit of length.
        "auto" is `estimate_contrast` of the input.
    sigma : float
        Presmoothing for the gradient; 0 is the plain Perona-Malik model.
    diffusivity : str
        "perona_malik" 1/(1+z), "exponential" exp(-z), "weickert" 1-exp(-3.31488/z⁴),
        "charbonnier" 1/sqrt(1+z), "tukey" (1-z)² below 1, or "linear" 1.
    scheme : {"fed", "aos", "explicit", "semi_implicit", "lod"}
        All keep the range, but for "fed", which may overshoot slightly. All keep the mean,
        "semi_implicit" only as well as its `tolerance`. The last two run on the CPU only.
    step : float, optional
        The time per step, or per cycle for "fed". The default is 2 h² for the finest spacing h;
        for "explicit" it is 0.8 of the stability limit ``1 / (2 Σ 1/h²)``.
    fed_kernel : {"box", "binomial", "max_variance"}
        The linear filter whose factors are the steps of a cycle.
    tolerance : float
        "semi_implicit" stops Gauss-Seidel at this share of the first residual.
    mask : array, optional
        Pixels where it is zero, like NaN and infinite ones, stay unchanged and influence nothing.
    channel_axis : int, optional
        The axis of colour channels. They share one diffusivity, from their mean ``|∇u_σ|²``.
    spacing : float or sequence of float, optional
        The distance between samples along each spatial axis; 1 by default.
    progress : callable, optional
        Called with the fraction done.
    device : str
        "cpu", "opencl", "opencl:N", "opencl:NAME" or "auto". It does not change the result.
    threads : int, optional
        CPU threads; by default all that the process may use. It does not change the result.

    Returns
    -------
    float32 array
        Of the same shape and in the same units as `image`.

    Examples
    --------
    >>> diffuse([10, 12, 10, 12, 90, 92, 90, 92], 4, contrast=2, diffusivity="weickert",
    ...         sigma=0.5).round()
    array([11., 11., 11., 12., 90., 91., 91., 91.], dtype=float32)
    """
    chosen = Diffuse(
        time=time,
        contrast=contrast,
        sigma=sigma,
        diffusivity=diffusivity,
        scheme=scheme,
        step=step,
        fed_kernel=fed_kernel,
        tolerance=tolerance,
    )
    return run_filter(chosen, Source(image, channel_axis, spacing, mask), device, threads, progress)


def estimate_contrast(
    image: ArrayLike,
    *,
    sigma: float = 1.0,
    percentile: float = 70,
    mask: ArrayLike | None = None,
    channel_axis: int | None = None,
    spacing: float | Sequence[float] | None = None,
    device: str = "cpu",
    threads: int | None = None,
) -> float:
    """A percentile of the non-zero ``|∇u_σ|``: the value behind ``contrast="auto"``.

    The arguments are those of `diffuse`. An image without any gradient gives 0.

    Examples
    --------
    >>> estimate_contrast([0, 3, 6, 9, 12, 15], sigma=0)
    3.0
    """
    sigma = checks.number("sigma", sigma, least=0, most=1e15)
    percentile = checks.number("percentile", percentile, least=0, most=100)
    source = Source(image, channel_axis, spacing, mask)
    source.warn_of_colour()
    return source.measured(lambda own: gradient_percentile(own, sigma, percentile), device, threads)


def gradient_percentile(
    survey: Survey, sigma: float, percentile: float = 70, of: Callable[[Field], Field] = lambda u: u
) -> float:
    unit = survey.unit() / survey.grid.finest
    magnitude = diffusivity_graph(survey.grid, "magnitude", unit, sigma)
    found = survey.quantile(lambda u, mask: magnitude(of(u), mask), percentile / 100)
    return checks.single((found or 0.0) * unit)


def diffusivity_graph(
    grid: Grid, kind: str, contrast: float, sigma: float, exponent: float = 0.0
) -> Graph:
    """g at each pixel, from central differences of the presmoothed image."""

    def graph(u: Field, mask: Field | None) -> Field:
        constants = (*grid.over_h(0.5 / contrast / math.sqrt(u.channels)), exponent)
        smooth = u if kind == "linear" else gaussian(u, sigma, grid, mask)
        kernel, *inputs = ("masked_diffusivity", mask) if mask else ("diffusivity",)
        return stencil(
            kernel, smooth, *inputs, channels=1, constants=constants, option=_KINDS.index(kind)
        )

    return graph


def explicit_steps(grid: Grid, diffusivity: Graph, steps: Sequence[float]) -> Graph:
    """Explicit steps of the given sizes, with the diffusivity frozen at their start."""

    def graph(u: Field, mask: Field | None) -> Field:
        g = diffusivity(u, mask)
        for step in steps:
            kernel = "masked_flow" if mask else "flow"
            u = stencil(kernel, u, g, channels=u.channels, constants=grid.over_h2(step / 2))
        return u

    return graph


class Diffuse(Filter):
    name = "diffuse"

    def __init__(
        self,
        *,
        time: float,
        contrast: float | str,
        sigma: float,
        diffusivity: str,
        scheme: str,
        step: float | None,
        fed_kernel: str,
        tolerance: float,
    ) -> None:
        self.time = checks.number("time", time, least=0)
        self.contrast = checks.number_or_auto("contrast", contrast, above=0)
        self.sigma = checks.number("sigma", sigma, least=0, most=1e15)
        self.diffusivity = checks.choice("diffusivity", diffusivity, DIFFUSIVITIES)
        self.scheme = checks.choice("scheme", scheme, SCHEMES)
        self.step = checks.optional_number("step", step, above=0)
        self.fed_kernel = checks.choice("fed_kernel", fed_kernel, fed.KERNELS)
        self.tolerance = checks.number("tolerance", tolerance, above=0, below=1)
        self.absolute = self.contrast is not None and self.diffusivity != "linear"
        self.needs = Needs(scheme, "aos", cpu=scheme in ("semi_implicit", "lod"))

    def plan(self, survey: Survey) -> Plan:
        grid = survey.grid
        count, steps = self._steps(grid)
        if count == 0:
            return Plan()
        contrast, chosen = self.contrast or 1.0, {}
        if self.contrast is None and self.diffusivity != "linear":
            # Without any gradient, every contrast gives g = 1.
            contrast = chosen["contrast"] = gradient_percentile(survey, self.sigma) or 1.0
        g = diffusivity_graph(grid, self.diffusivity, contrast, self.sigma)
        if self.scheme in ("fed", "explicit"):
            return Plan([graph_phase(explicit_steps(grid, g, steps), survey, count)], chosen)
        run = partial(self._run_implicit, g, steps[0])
        return Plan([Phase(count, run, alternative="scheme 'fed'")], chosen)

    def _steps(self, grid: Grid) -> tuple[int, list[float]]:
        step = self.step or 2 * grid.finest**2
        if self.scheme == "fed":
            return fed.cycles(self.time, step, grid.step_limit, self.fed_kernel)
        if self.scheme == "explicit":
            step = checks.stable_step(
                self.step or 0.8 * grid.step_limit,
                grid.step_limit,
                "the explicit scheme",
                "use a smaller step, or scheme 'fed' or 'aos'",
            )
        count, step = checks.equal_steps(self.time, step)
        return count, [step]

    def _run_implicit(
        self, diffusivity: Graph, step: float, frame: Frame, count: int, report: Progress
    ) -> None:
        program = frame.compile(diffusivity)
        solve = {"aos": _aos, "lod": solve_in_turn}.get(self.scheme, self._semi_implicit)
        for done in range(count):
            solve(frame, frame.evaluate(program), step)
            report(done + 1)

    def _semi_implicit(self, frame: Frame, g: Buffer, step: float) -> None:
        """(57)-(62): Gauss-Seidel from u, checking the residual after every second sweep."""
        from ..cpu._sequential import GaussSeidel

        backend, weights = frame.backend, frame.grid.over_h2(step / 2)
        largest = max(abs(end) for ends in backend.ranges(frame.data, None) for end in ends)
        # Below this, the residual is the rounding noise of float64.
        noise = 1e-14 * largest * math.sqrt(frame.data.size) * (1 + 8 * sum(weights))
        system = GaussSeidel(backend.download(frame.data), backend.download(g), *weights)
        goal = max(self.tolerance * system.residual(), noise)
        while True:
            system.sweep()
            system.sweep()
            if system.residual() <= goal:
                break
        frame.data = backend.upload(system.solution())


def _aos(frame: Frame, g: Buffer, step: float) -> None:
    """(51): the mean over the m axes of (I - m τ A_l)⁻¹ u."""
    axes = list(frame.grid.axes)
    if axes:
        weights = frame.grid.over_h2(len(axes) * step / 2)
        out = frame.backend.allocate(frame.data.shape)
        for axis in axes:
            frame.backend.solve_lines(
                frame.data, g, out, axis, weights[axis], 1 / len(axes), add=axis != axes[0]
            )
        frame.data = out
