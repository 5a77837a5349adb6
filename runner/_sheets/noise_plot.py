"""`pipeline noise --plot`: the noise level function and the noise spectrum."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..._noise.noise import Noise, names_of, sizes_of
from .chart import chart, ticks
from .sheet import write_sheet


def write_plot(path: Path, noise: Noise) -> None:
    channels, components = names_of(noise)
    tones = [np.linspace(knots[0], knots[-1], 120) for knots in noise.brightness]
    level_functions = [
        (name, tones[n], noise.level(tones[n], n)) for n, name in enumerate(channels)
    ]
    marks = {tick: f"{tick:.6g}" for tick in ticks(np.min(tones), np.max(tones))}
    spectra = [
        (name, np.arange(4), sizes_of(spectrum))
        for name, spectrum in zip(components, noise.grain, strict=True)
    ]
    sizes = {float(n): str(2**n) for n in range(4)}
    row = [
        ("The standard deviation of the noise", chart(level_functions, marks, "brightness")),
        ("Its spectrum, where white noise has 1", chart(spectra, sizes, "size in pixels")),
    ]
    write_sheet(path, [row], None)
