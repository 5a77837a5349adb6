"""`denoise` as files of versions 1 and 2 mean it."""

from __future__ import annotations

from ...._run.plan import Plan
from ...._run.statistics import Survey
from ..filter import Denoise
from .phases import trained_phases


class EarlierDenoise(Denoise):
    """Where "auto" would measure the noise, it takes the trained model."""

    def plan(self, survey: Survey) -> Plan:
        plain = self.model == "auto" and self.noise is None and self.colour_strength is None
        if plain and len(survey.grid.axes) > 1:
            return Plan(trained_phases(survey, self.strength))
        return super().plan(survey)
