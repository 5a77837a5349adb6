"""Forward-and-backward (FAB) diffusion, and its five schemes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from ..._base import checks
from ..._base.grid import INNER, OUTER, Grid
from ..._graph.backend import Floats
from ..._graph.families import FabKernels, FabStencil
from ..._graph.nodes import Field, stencil
from ..._run.device_image import Frame
from ..._run.devices import Needs
from ..._run.host_image import Source, run_filter
from ..._run.plan import Filter, Phase, Plan, Progress, graph_phase
from ..._run.statistics import Survey
from .diffusivities import KINDS, FabDiffusivity

SCHEMES = ("limited", "adaptive", "explicit", "two_pixel", "two_pixel_random")
#: Updates that a two-pixel scheme makes in one call.
_EVENTS = 100_000

_diffusivity = lru_cache(maxsize=32)(FabDiffusivity)


def sharpen(
    image: ArrayLike,
    time: float,
    *,
    contrast: float = 4.0,
    kappa: float = 2.5,
    diffusivity: str = "type2",
    alpha: float = 0.8,
    scheme: str = "limited",
    step: float | None = None,
    seed: int = 0,
    mask: ArrayLike | None = None,
    channel_axis: int | None = None,
    spacing: float | Sequence[float] | None = None,
    progress: Progress | None = None,
    device: str = "cpu",
    threads: int | None = None,
) -> Floats:
    """Steepen edges and smooth noise, with no overshoot.

    The equation of `diffuse` with a diffusivity that is negative for gradients above `contrast`
    (Welk, Weickert and Gilboa 2018). The gradient is taken from one-sided differences, so that it
    vanishes at extrema. Every scheme keeps mean and range.

    Parameters
    ----------
    image : array
        1 to 3 spatial axes, of any real dtype. Only "limited" takes volumes and channels.
    time : float
        How long to diffuse; 0.5 to 2 suits a slightly blurred photo.
    contrast : float
        λ, in the image's units per unit of length. The default suits values from 0 to 255.
    kappa : float
        Where backward diffusion ends, as a multiple of `contrast`. "type1" needs
        √6 < kappa <= 6, and "type2" kappa > 1; "type3" ignores it.
    diffusivity : {"type1", "type2", "type3", "gilboa"}
        "type1" smooths most, and "type3" also steepens the strongest edges. "gilboa" is the
        difference of a forward term, set by `contrast`, and a backward one, set by `kappa`.
    alpha : float
        The weight of the backward term of "gilboa".
    scheme : str
        "limited" takes long explicit steps, and cuts back the flows that would overshoot. It runs
        in float32 on any device. The others are the paper's, in float64. "explicit" takes tiny
        fixed steps and "adaptive" the longest safe ones; both also run on OpenCL devices with
        doubles. "two_pixel" and "two_pixel_random" update one pair of pixels at a time.
    step : float, optional
        By default 0.4 of the stability limit for "limited"; the step ϑ that is safe for any image
        for "explicit"; at most 0.24 h² for "adaptive"; and 0.1 h² between synchronisations for the
        two-pixel schemes. Here h is the finest spacing.
    seed : int
        For "two_pixel_random".
    mask : array, optional
        Pixels where it is zero, like NaN and infinite ones, stay unchanged and influence nothing.
        Only the scheme "limited" takes them.
    channel_axis, spacing, progress, device, threads
        See `diffuse`.

    Returns
    -------
    float32 array
        Of the same shape and in the same units as `image`.

    Notes
    -----
    The paper's pseudo-code leaves some things open. The choices here make every run end and keep
    mean and range. Tables and equations are the paper's.

    - "adaptive" discards a pixel's limit below ϑ, as in Table 1. That pixel could then pass the
      range, so it is bound by Lemma 3 instead: it may reach its extreme neighbour's old value.
    - Both two-pixel schemes count time in whole ticks no longer than ϑ, so accounts reach zero
      exactly. A bound is rounded down, but a freshly computed flow always gets one tick, which
      Lemma 3 allows.
    - Step 4 of Table 3 bounds a pixel only on the side that it moves towards.
    - In (54) a flow enters one pixel with the sign of (53), and its neighbour with the opposite.
    - The expiry time of a pair is rounded up to the next tick. Only those of pixels guard the
      range. Items that expire at the synchronisation stay out of the heap.

    Examples
    --------
    >>> sharpen([0, 0, 2, 10, 20, 28, 30, 30], 1).round()
    array([ 0.,  0.,  1.,  4., 26., 29., 30., 30.], dtype=float32)
    """
    chosen = Sharpen(
        time=time,
        contrast=contrast,
        kappa=kappa,
        diffusivity=diffusivity,
        alpha=alpha,
        scheme=scheme,
        step=step,
        seed=seed,
    )
    return run_filter(chosen, Source(image, channel_axis, spacing, mask), device, threads, progress)


class Sharpen(Filter):
    name = "sharpen"
    absolute = True

    def __init__(
        self,
        *,
        time: float,
        contrast: float,
        kappa: float,
        diffusivity: str,
        alpha: float,
        scheme: str,
        step: float | None,
        seed: int,
    ) -> None:
        self.time = checks.number("time", time, least=0)
        self.contrast = checks.number("contrast", contrast, least=1e-30)
        self.g = _diffusivity(
            checks.choice("diffusivity", diffusivity, KINDS),
            checks.number("kappa", kappa, above=0, most=1000),
            checks.number("alpha", alpha, least=0),
        )
        self.scheme = checks.choice("scheme", scheme, SCHEMES)
        self.step = checks.optional_number("step", step, above=0)
        self.seed = checks.integer("seed", seed, 0, 2**64 - 1)
        self.needs = Needs(
            scheme, "limited", cpu=scheme.startswith("two_pixel"), doubles=scheme != "limited"
        )

    def plan(self, survey: Survey) -> Plan:
        grid = survey.grid
        limit = grid.step_limit / self.g.peak  # (24)
        if self.scheme == "limited":
            count, step = checks.equal_steps(self.time, self._step(0.4 * limit, limit))
            return Plan([graph_phase(partial(self._limited_step, grid, step), survey, count)])
        if grid.volume or survey.channels > 1 or survey.masked:
            raise checks.ArgumentError(
                "scheme",
                f"scheme {self.scheme!r} takes only 1-D and 2-D grey images, "
                "without masked, NaN or transparent pixels; use scheme 'limited'",
            )
        safe = self.g.safe_step(self.contrast, survey.span(), grid.stiffness)
        if self.scheme == "explicit":
            count, step = checks.equal_steps(self.time, self._step(safe, safe * (1 + 1e-6)))
            run = partial(self._run_explicit, step, step)
        elif self.scheme == "adaptive":
            step = self._step(min(0.24 * grid.finest**2, 0.96 * limit), limit)
            count, _ = checks.equal_steps(self.time, step)
            run = partial(self._run_explicit, min(safe, step), step)
        else:
            count, step = checks.equal_steps(self.time, self.step or 0.1 * grid.finest**2)
            if step * 2 * grid.size > safe * 2.0**62:  # The sum of all accounts must fit 63 bits.
                raise checks.ArgumentError(
                    "contrast",
                    f"contrast {self.contrast:g} is too small beside the image's span for scheme "
                    f"{self.scheme!r} with step {step:g}; raise it, or use scheme 'limited'",
                )
            run = partial(self._run_two_pixel, safe, step)
        return Plan([Phase(count, run, alternative="scheme 'limited'")])

    def _step(self, default: float, limit: float) -> float:
        cure = "use a smaller step" + ", or scheme 'limited'" * (self.scheme == "explicit")
        return checks.stable_step(self.step or default, limit, f"scheme {self.scheme!r}", cure)

    def _limited_step(self, grid: Grid, step: float, u: Field, mask: Field | None) -> Field:
        """Take the forward flows in full, and of the backward ones what keeps the local range."""
        scales = grid.over_h(1 / self.contrast / math.sqrt(u.channels))
        g = stencil(
            "fab_diffusivity",
            u,
            mask or u,
            channels=2 if mask else 1,
            constants=(*scales, self.g.a, self.g.b),
            option=self.g.kind,
        )
        weights = grid.over_h2(step / 2)
        limits = stencil("fab_limits", u, g, channels=3 * u.channels, constants=weights)
        return stencil("fab_correct", u, g, limits, channels=u.channels, constants=weights)

    def _stencil(self, grid: Grid) -> FabStencil:
        scales, weights = grid.over_h(1 / self.contrast), grid.over_h2(0.5)
        return FabStencil(
            self.g.kind,
            self.g.a,
            self.g.b,
            (scales[OUTER], scales[INNER]),
            (weights[OUTER], weights[INNER]),
        )

    def _run_explicit(
        self, least: float, most: float, frame: Frame, count: int, report: Progress
    ) -> None:
        """(21) with steps from `least` to `most`, as long as Table 1 allows."""
        backend, fab = frame.backend, self._stencil(frame.grid)
        kernels = backend.family(FabKernels)
        u = kernels.convert(frame.data, np.float64)
        g, velocity = (backend.allocate(u.shape, np.float64) for _ in range(2))
        elapsed, done = 0.0, 0.0
        while done < count:
            kernels.velocity(u, g, velocity, fab)
            if self.scheme == "explicit":
                step, done = most, done + 1
            else:
                left = self.time - elapsed
                step = min(kernels.step_limit(u, velocity, least, most), left)
                elapsed += step
                done = count if step == left else count * elapsed / self.time
            kernels.advance(u, velocity, step)
            report(done)
        frame.data = kernels.convert(u, np.float32)

    def _run_two_pixel(
        self, safe: float, step: float, frame: Frame, count: int, report: Progress
    ) -> None:
        from ...cpu import _sequential

        backend, fab = frame.backend, self._stencil(frame.grid)
        u = backend.download(frame.data).astype(np.float64)
        ticks = max(math.ceil(step / safe), 1 << 16)
        scheme = _sequential.HeapScheme if self.scheme == "two_pixel" else _sequential.RandomScheme
        state = scheme(u[0, :, 0], fab.kind, fab.constants, step / ticks, ticks, self.seed)
        for done in range(count):
            state.start()
            while not state.advance(_EVENTS):
                report(done)
            report(done + 1)
        frame.data = backend.family(FabKernels).convert(backend.upload(u), np.float32)
