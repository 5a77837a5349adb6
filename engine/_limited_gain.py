"""The `max_gain` model of `enhance_contrast`: exact for small windows, else on a coarse grid."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ._core.fields import Field
from ._core.frame import Frame
from ._core.plan import Phase, Progress, graph_phase
from ._core.survey import Survey
from ._core.tiling import as_constants
from ._core.windows import GainGrid, Taps, between_nodes, slice_shape
from ._local_contrast import GAIN, MAX_RADIUS, Window, approach, normalised

#: The fixed-point unit of the histograms of the grid.
_WEIGHT_UNIT = 4096


def gain_phases(
    survey: Survey, window: Window, strength: float, max_gain: float, black: float, white: float
) -> list[Phase]:
    """v += strength * the mean over j of (clamp(v + k (v - v_j), 0, 1) - v)."""
    k = min((max_gain - 1) / strength, 1e30)
    # Between two levels the error is up to a quarter of their distance, times max_gain - 1.
    levels = min(32 + 16 * math.ceil(2 * (max_gain - 1)), 256)
    # On photos, 5 cells to the radius err by at most 10 strength k/(k + 1) of 255 grey levels,
    # or 16 with the spline, and that falls as cells^-1.5. This aims at 3.
    excess = (10 if window.kind == "box" else 16) * strength * k / (k + 1) / 3
    cells = max(4, 5 * math.sqrt(excess * math.sqrt(excess)))
    cell = layers, rows, columns = [max(1, int(window.radius / h / cells)) for h in window.sides]
    if math.prod(cell) * 4 < levels and max(window.half) < MAX_RADIUS:
        # The grid would be larger than the image four times over, so sum over the window itself.
        def exact_step(v: Field, mask: Field | None) -> Field:
            return approach(v, window.sum(v, mask, GAIN, k), 1, strength / window.total, 0)

        return normalised(graph_phase(exact_step, survey), survey, black, white)

    spans = [math.ceil(half / side) for half, side in zip(window.half, cell, strict=True)]
    level = np.arange(levels) / (levels - 1)
    pushes = np.clip(level + k * (level - level[:, None]), 0, 1) - level
    grid = GainGrid(
        (rows, columns),
        _taps(window, cell, spans),
        (pushes / (rows * columns * _WEIGHT_UNIT)).astype(np.float32),
        k,
        strength,
        as_constants([black, white, white - black]),
    )
    far = [(span + 2) * side for span, side in zip(spans, cell, strict=True)]
    if window.volume:
        return [
            Phase(
                1,
                partial(_on_volume, grid, layers),
                (far[0], far[1], far[2]),
                (layers, rows, columns),
            )
        ]
    return [Phase(1, partial(_on_picture, grid), (far[1], 0, far[2]), (rows, 1, columns))]


def _taps(window: Window, cell: list[int], spans: list[int]) -> NDArray[np.float32]:
    """The window's share of weight in each cell, from up to 16² or 4³ points in it."""
    points = [min(side, 4 if window.volume else 16) for side in cell]
    offsets = (
        (np.arange((2 * span + 1) * n) + 0.5 - (2 * span + 1) * n / 2) * side / n
        for span, n, side in zip(spans, points, cell, strict=True)
    )
    # Whole numbers add up exactly in any order.
    weights = np.rint(window.at(*offsets) * 2**20).astype(np.int64)
    shape = [length for span, n in zip(spans, points, strict=True) for length in (2 * span + 1, n)]
    taps = weights.reshape(shape).sum(axis=(1, 3, 5))
    return np.asarray(taps / taps.sum(), np.float32)


def _window_taps(grid: GainGrid, cells: tuple[int, ...], first: int, masked: bool) -> Taps:
    """The planes of `cells` are a ring, and the window starts at the plane `first`."""
    planes, rows, columns = np.nonzero(grid.taps)
    offsets = (((first + planes) % cells[0] * cells[1] + rows) * cells[2] + columns) * cells[3]
    return Taps(offsets, grid.taps[planes, rows, columns], masked, masked)


def _on_picture(grid: GainGrid, frame: Frame, _: int, __: Progress) -> None:
    backend, u = frame.backend, frame.data
    cells, nodes = (backend.allocate((1, *shape)) for shape in grid.shapes(*slice_shape(u.shape)))
    backend.gain_cells(u, frame.mask, 0, cells, 0, grid)
    backend.gain_nodes(cells, nodes, 0, _window_taps(grid, cells.shape, 0, bool(frame.mask)))
    del cells
    frame.data = backend.allocate(u.shape)
    backend.gain_pixels(u, frame.data, 0, nodes, grid)


def _on_volume(grid: GainGrid, thickness: int, frame: Frame, _: int, report: Progress) -> None:
    """Cells of slices add up to layers, and layers to planes of nodes; two planes serve a slice.

    Each of these is kept in a ring of planes.
    """
    backend, u, masked, window = frame.backend, frame.data, bool(frame.mask), len(grid.taps)
    depth, (of_cells, of_nodes) = u.shape[1], grid.shapes(*slice_shape(u.shape))
    # A thin stack is mirrored many times over, so all its slices are kept if they fit.
    kept = min(depth, max(thickness, 2 * u.size // math.prod(of_cells)))
    slices, layers = (backend.allocate((count, *of_cells)) for count in (kept, window))
    nodes, blended = (backend.allocate((count, *of_nodes)) for count in (2, 1))
    out, held = backend.allocate(u.shape), [-1] * kept
    below, shares = between_nodes(thickness, depth)

    def add_layer(layer: int) -> None:
        places = (np.arange(thickness) + (layer - window // 2 - 1) * thickness) % (2 * depth)
        places = np.minimum(places, 2 * depth - 1 - places)
        for z in places.tolist():
            if held[z % kept] != z:
                backend.gain_cells(u, frame.mask, z, slices, z % kept, grid)
                held[z % kept] = z
        weights = np.full(thickness, 1 / thickness, np.float32)
        taps = Taps(places % kept * math.prod(of_cells), weights, masked)
        backend.gain_nodes(slices, layers, layer % window, taps)

    for layer in range(window - 1):
        add_layer(layer)
    for node in range(int(below[-1]) + 2):
        add_layer(node + window - 1)
        backend.gain_nodes(layers, nodes, node % 2, _window_taps(grid, layers.shape, node, masked))
        for z in np.flatnonzero(below == node - 1).tolist():
            offsets = np.array([node - 1, node]) % 2 * math.prod(of_nodes)
            weights = np.array([1 - shares[z], shares[z]], np.float32)
            backend.gain_nodes(nodes, blended, 0, Taps(offsets, weights))
            backend.gain_pixels(u, out, z, blended, grid)
            report((z + 1) / depth)
    frame.data = out
