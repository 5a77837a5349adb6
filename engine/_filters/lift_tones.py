"""A tone curve for dark pictures."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

from numpy.typing import ArrayLike

from .._base import checks
from .._graph.backend import Floats
from .._graph.nodes import Field, mix, pointwise
from .._run.host_image import Source, run_filter
from .._run.plan import Filter, Plan, graph_phase
from .._run.statistics import BitCounter, Survey, histogram, select
from .contrast.local_model import normalised
from .metering import scene_gain

METERINGS = ("scene", "highlights")
#: "highlights" lifts each of these quantiles no higher than its tone.
_GOALS = {0.75: 0.55, 0.99: 0.94}
_MOST_GAIN = 1000


def lift_tones(
    image: ArrayLike,
    gain: float | str = "auto",
    *,
    metering: str = "scene",
    value_range: Sequence[float] | None = None,
    mask: ArrayLike | None = None,
    spacing: float | Sequence[float] | None = None,
    device: str = "cpu",
    threads: int | None = None,
) -> Floats:
    """Brighten a dark picture as a longer exposure would, without clipping its highlights.

    With v from 0 for black to 1 for white, the curve is ``gain v / (1 + (gain - 1) v)``.

    Parameters
    ----------
    image : array
        Grey, of any real dtype. For colour see `map_colour`.
    gain : float or "auto"
        The factor on the shadows, from 1 to 1000. "auto" leaves a well-exposed picture as it is.
    metering : {"scene", "highlights"}
        How "auto" finds the gain. "scene" brings the mean tone of a dark picture to 0.4, whatever
        lamps it has. "highlights", as in release 0.2, brings the 75th percentile to 0.55, unless
        the 99th would pass 0.94.
    value_range, mask, spacing, device, threads
        See `enhance_contrast`.

    Returns
    -------
    float32 array
        Of the same shape and in the same units as `image`.

    Examples
    --------
    >>> lift_tones([0, 10, 50, 100], 4, value_range=(0, 100)).round()
    array([  0.,  31.,  80., 100.], dtype=float32)
    """
    chosen = LiftTones(gain=gain, metering=metering, value_range=value_range)
    return run_filter(chosen, Source(image, None, spacing, mask), device, threads, None)


def _tones(survey: Survey, black: float, white: float) -> BitCounter:
    def tones(u: Field, mask: Field | None) -> Field:
        v = pointwise("normalise", u, channels=1, constants=(black, white))
        # v + (mask - 1) 2, so that masked pixels are negative and do not count.
        return (
            pointwise("approach", v, mask, channels=1, constants=(1, 2, -2, -1, 1)) if mask else v
        )

    return cache(survey.counter(tones))


def _highlight_gain(counter: BitCounter) -> float:
    gain = float(_MOST_GAIN)
    for fraction, goal in _GOALS.items():
        if v := select(counter, fraction):
            gain = min(gain, goal * (1 - v) / (v * (1 - goal)))
    return max(gain, 1.0)


class LiftTones(Filter):
    name = "lift_tones"

    def __init__(
        self, *, gain: float | str, metering: str, value_range: Sequence[float] | None
    ) -> None:
        self.gain = checks.number_or_auto("gain", gain, least=1, most=_MOST_GAIN)
        self.metering = checks.choice("metering", metering, METERINGS)
        self.value_range = checks.optional_range("value_range", value_range)

    def _metered(self, tones: BitCounter) -> float:
        scene = self.metering == "scene"
        return checks.single(scene_gain(*histogram(tones)) if scene else _highlight_gain(tones))

    def plan(self, survey: Survey) -> Plan:
        if survey.channels > 1:
            raise ValueError(
                "lift_tones works on grey images; put it between convert_colour and map_colour"
            )
        black, white = self.value_range or survey.units.value_range()
        if black == white:
            return Plan()
        gain = self.gain or self._metered(_tones(survey, black, white))

        def curve(v: Field, _: Field | None) -> Field:
            return pointwise("divide", v, mix(v, [[1 - 1 / gain]], [1 / gain]), channels=1)

        phases = normalised(graph_phase(curve, survey), survey, black, white) if gain > 1 else []
        return Plan(phases, {} if self.gain else {"gain": gain})
