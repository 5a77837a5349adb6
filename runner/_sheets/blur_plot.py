"""`pipeline blur --plot`: sections through a PSF, and its profiles."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..._base.arrays import Array
from ..._blur.fourier import offsets
from ..._blur.sampled import Sampled, line_through, peak_of
from .chart import chart, ticks
from .sheet import write_sheet

#: That of a section on the sheet, in pixels. It is that of a chart.
_HEIGHT = 380


def _section(values: Array, sides: tuple[float, ...]) -> Array:
    """Enlarged to true proportions. The root of the light is shown, so that the rings are seen."""
    lengths = np.multiply(values.shape, sides)
    counts = np.maximum(lengths * _HEIGHT / lengths.max(), 1).astype(int)
    rows, columns = (np.arange(m) * n // m for n, m in zip(values.shape, counts, strict=True))
    grey = np.sqrt(values.clip(0) / values.max())[np.ix_(rows, columns)]
    return np.dstack([np.rint(255 * grey).astype(np.uint8)] * 3)


def write_plot(path: Path, blur: Sampled) -> None:
    rows, unit = [], "µm" if blur.spacing else "pixels"
    for psf in map(np.atleast_2d, blur.planes):
        sides = ((1.0,) * 2 + (blur.spacing or (1.0,) * psf.ndim))[-psf.ndim :]
        peak, lines = peak_of(psf), []
        for axis, name in enumerate("ZYX"[-psf.ndim :]):
            profile = line_through(psf, peak, axis)
            lines.append((name, offsets(len(profile)) * sides[axis], profile / psf.max()))
        farthest = max(places[-1] for _, places, _ in lines)
        marks = {tick: f"{tick:.3g}" for tick in ticks(-farthest, farthest)}
        row = [("From above", _section(psf[peak[:-2]], sides[-2:]))]
        if psf.ndim == 3:
            row.append(("From the side", _section(psf[:, peak[1]], sides[::2])))
        rows.append([*row, ("Through its peak", chart(lines, marks, unit))])
    write_sheet(path, rows, None)
