"""The height and the timing of a cell's transients, with and without `keep_changes`."""

import itertools

import numpy as np

import imdiffuse
from benchmarks import common

FRAMES, SIDE, ONSETS = 24, 96, (5, 15)


def transients(radius, photons, change):
    """A movie of cells whose light jumps by this share and decays, the cells, and the ground."""
    y, x = np.indices((SIDE, SIDE))
    pitch = 2 * radius + 8
    centres = itertools.product(range(pitch // 2, SIDE - radius, pitch), repeat=2)
    cells = sum(np.hypot(y - row, x - column) < radius for row, column in centres) > 0
    decay = np.convolve(np.isin(range(FRAMES), ONSETS), np.exp(-np.arange(9) / 2))[:FRAMES]
    light = photons * (0.3 + (1 + change * decay[:, None, None]) * cells)
    return np.random.default_rng(0).poisson(light).astype(np.float32), cells


def height_and_early(movie, raw, cells):
    """In per cent of the raw trace's jump: the jump, and what the frame before it has gained."""
    onsets = np.array(ONSETS)
    trace, raw_trace = (frames[:, cells].mean(axis=1) for frames in (movie, raw))
    trace, raw_trace = (t - t[onsets[0] - 5 : onsets[0] - 3].mean() for t in (trace, raw_trace))
    jump = raw_trace[onsets].mean()
    return 100 * trace[onsets].mean() / jump, 100 * (trace - raw_trace)[onsets - 1].mean() / jump


def rows():
    for radius, photons, change in itertools.product((3, 8, 20), (1, 10, 100), (0.3, 3)):
        raw, cells = transients(radius, photons, change)
        results = (imdiffuse.denoise(raw, time_axis=0, frames=7, keep_changes=s) for s in (0, 1.5))
        figures = (round(float(n)) for u in results for n in height_and_early(u, raw, cells))
        yield radius, photons, change, *figures


if __name__ == "__main__":
    header = "radius", "photons", "change", "height, %", "early, %", "with keep_changes", "early"
    common.table("Transients", header, rows())
