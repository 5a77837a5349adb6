"""Denoising without parameters: the choice between the trained and the tensor model."""

from __future__ import annotations

from collections.abc import Sequence

from numpy.typing import ArrayLike

from ._core import checks
from ._core.arrays import Source, run_filter
from ._core.backend import Floats
from ._core.plan import Filter, Plan, Progress
from ._core.survey import Survey
from ._denoise_tensor import tensor_phases
from ._denoise_trained import trained_phases
from ._noise import counting_noise, finest_noise

MODELS = ("auto", "trained", "tensor")


def denoise(
    image: ArrayLike,
    *,
    noise: float | str = "auto",
    model: str = "auto",
    strength: float = 1.0,
    mask: ArrayLike | None = None,
    channel_axis: int | None = None,
    spacing: float | Sequence[float] | None = None,
    progress: Progress | None = None,
    device: str = "cpu",
    threads: int | None = None,
) -> Floats:
    """Remove noise from a photo, a micrograph or a scan, with nothing to tune.

    In the trained model, a small network looks at the image and decides how freely each pixel
    exchanges its value with those around it. It copes with noise that follows the brightness or is
    spread over several pixels. The pixels themselves come from diffusion, so each channel keeps its
    mean and its range, and scaling or shifting the image does the same to the result.

    Parameters
    ----------
    image : array
        1 to 3 spatial axes, of any real dtype.
    noise : float or "auto"
        For the tensor model: the standard deviation of the noise, in the image's units.
    model : {"auto", "trained", "tensor"}
        "tensor" is edge-enhancing diffusion for noise that is the same everywhere and independent
        from pixel to pixel. It may overshoot. "auto" is the trained model, unless `noise` is a
        number, or the image is a line.
    strength : float
        From 0, no change, to 100. It multiplies what counts as noise: 0.5 keeps some grain, and 2
        also smooths away faint texture.
    mask : array, optional
        Pixels where it is zero, like NaN and infinite ones, stay unchanged and influence nothing.
    channel_axis : int, optional
        The trained model takes three channels of a picture for red, green and blue. Other
        channels, and those of a volume, are filtered one by one.
    spacing : float or sequence of float, optional
        The trained model takes the coarsest axis of a volume for that of its slices. From 8 pixels
        between them, or if they are unlike each other, it filters them one by one.
    progress, device, threads
        See `diffuse`.

    Returns
    -------
    float32 array
        Of the same shape and in the same units as `image`.

    Examples
    --------
    >>> import numpy as np
    >>> clean = np.kron([[50, 150], [150, 50]], np.ones((40, 40)))
    >>> noisy = np.random.default_rng(0).poisson(clean / 4) * 4
    >>> bool((denoise(noisy) - clean).std() < (noisy - clean).std() / 4)
    True
    """
    chosen = Denoise(noise=noise, model=model, strength=strength)
    return run_filter(chosen, Source(image, channel_axis, spacing, mask), device, threads, progress)


class Denoise(Filter):
    name = "denoise"

    def __init__(self, *, noise: float | str, model: str, strength: float) -> None:
        self.noise = checks.number_or_auto("noise", noise, least=0)
        self.absolute = self.noise is not None
        self.model = checks.choice("model", model, MODELS)
        self.strength = checks.number("strength", strength, least=0, most=100)
        if self.model == "trained" and self.noise is not None:
            raise checks.ArgumentError(
                "noise", "the trained model finds the noise itself; use strength, or model 'tensor'"
            )

    def plan(self, survey: Survey) -> Plan:
        suits = self.noise is None and len(survey.grid.axes) > 1
        if self.model == "trained" or (self.model == "auto" and suits):
            return Plan(trained_phases(survey, self.strength))
        if self.noise is not None:
            return Plan(tensor_phases(survey, self.noise * self.strength))
        noise = finest_noise(survey)[0] or counting_noise(survey) or 0.0
        return Plan(tensor_phases(survey, noise * self.strength), {"noise": noise})
