cdef extern from "formulas/gain_grid.h" nogil:
    enum: MAX_LEVELS, FRACTION_BITS, FULL
    int fixed_point(float v, int levels)
    float pushed(float v, float push, float, float, float, float, float, float, float)


cdef enum:
    # A cell has at most 1024 by 1024 pixels, and their positions are below 2^20.
    COUNT_SHIFT = 40
    # Neighbouring cells, or nodes, that are worked on together.
    GROUP = 16
    GROUP_WIDTH = 2048
    NODE_GROUP = 8


ctypedef struct GainImage:
    const float *u
    # NULL if every pixel counts.
    const float *mask
    Py_ssize_t high, wide
    # The size of a cell.
    Py_ssize_t rows, columns
    Py_ssize_t levels
    float black, white, span


cdef inline void weighted_sums(
    float *out, const float *rows, const int64_t *offsets, const float *weights, Py_ssize_t count,
    Py_ssize_t stride, int vectors,
) noexcept nogil:
    """Of a constant number of vectors that lie `stride` apart. The sums stay in registers."""
    cdef Vector totals[NODE_GROUP]
    cdef Py_ssize_t i
    cdef int j
    for j in range(vectors):
        totals[j] = broadcast(ZERO)
    for i in range(count):
        for j in range(vectors):
            totals[j] = totals[j] + broadcast(weights[i]) * load(rows + offsets[i] + j * stride)
    for j in range(vectors):
        store(out + j * stride, totals[j])


cdef inline void place_row(
    int32_t *positions, Writes lows, Writes peaks, Reads u, float black, float white,
    Py_ssize_t levels, Py_ssize_t n,
) noexcept nogil:
    cdef Py_ssize_t x
    cdef float v
    for x in range(n):
        v = scaled(u[x], black, white)
        lows[x], peaks[x] = smaller(lows[x], v), larger(peaks[x], v)
        positions[x] = fixed_point(v, levels)


cdef inline void place_masked_row(
    int32_t *positions, Writes lows, Writes peaks, Reads u, Reads mask, float black, float white,
    Py_ssize_t levels, Py_ssize_t n,
) noexcept nogil:
    """Masked pixels go to a level beyond the last, which nothing reads."""
    cdef Py_ssize_t x
    cdef float v
    for x in range(n):
        v = scaled(u[x], black, white)
        lows[x] = smaller(lows[x], v if mask[x] > ZERO else ONE)
        peaks[x] = larger(peaks[x], v if mask[x] > ZERO else ZERO)
        positions[x] = fixed_point(v, levels) if mask[x] > ZERO else levels << FRACTION_BITS


cdef inline const float *mirrored_piece(
    float *copy, const float *row, Py_ssize_t wide, Py_ssize_t left, Py_ssize_t n
) noexcept nogil:
    """`n` samples of the mirrored row from `left` on: in the row itself, or else in `copy`."""
    cdef Py_ssize_t x = 0, at, run, i
    if 0 <= left <= wide - n:
        return row + left
    while x < n:
        at = ((left + x) % (2 * wide) + 2 * wide) % (2 * wide)
        run = min(n - x, wide - at % wide)
        if at < wide:
            memcpy(copy + x, row + at, run * sizeof(float))
        else:
            for i in range(run):
                copy[x + i] = row[2 * wide - 1 - at - i]
        x += run
    return copy


cdef inline void finish_cell(
    float *cell, const uint64_t *sums, float low, float peak, const float *pushes,
    Py_ssize_t levels, Py_ssize_t area,
) noexcept nogil:
    """A pixel's weight is shared by the levels below and above its position."""
    cdef int64_t offsets[MAX_LEVELS]
    cdef float weights[MAX_LEVELS]
    cdef Py_ssize_t level, first = fixed_point(low, levels) >> FRACTION_BITS
    cdef Py_ssize_t count = min((fixed_point(peak, levels) >> FRACTION_BITS) + 2, levels) - first
    cdef int64_t total, upper, carried = 0, pixels = 0
    for level in range(first, first + count):
        total = (sums[level] >> COUNT_SHIFT) * FULL
        upper = <int64_t>(sums[level] & ((<uint64_t>1 << COUNT_SHIFT) - 1)) - total * level
        offsets[level], weights[level] = level * levels, <float>(total - upper + carried)
        carried, pixels = upper, pixels + total // FULL
    level = 0
    while level + 4 * WIDTH <= levels:
        weighted_sums(
            cell + level, pushes + level, offsets + first, weights + first, count, WIDTH, 4
        )
        level += 4 * WIDTH
    while level < levels:
        weighted_sums(
            cell + level, pushes + level, offsets + first, weights + first, count, WIDTH, 1
        )
        level += WIDTH
    fill(cell + levels, ZERO, LANES)
    cell[levels], cell[levels + 1] = low, -peak  # A minimum then finds both.
    cell[levels + 2] = <float>pixels / <float>area


cdef void fill_cells(
    float *cells, Py_ssize_t count, const GainImage *image, Py_ssize_t top, Py_ssize_t left,
    const float *pushes,
) noexcept nogil:
    """Neighbouring cells. They take turns, so that no addition waits for the one before it."""
    # For each level, one word counts the pixels from it on to the next, and sums their positions.
    # The padding spreads the cells over the sets of the cache.
    cdef uint64_t sums[GROUP * (MAX_LEVELS + 8)]
    cdef int32_t positions[GROUP_WIDTH]
    cdef float lows[GROUP_WIDTH]
    cdef float peaks[GROUP_WIDTH]
    cdef float copy[GROUP_WIDTH]
    cdef float mask_copy[GROUP_WIDTH]
    cdef const float *mask
    cdef Py_ssize_t columns = image.columns, levels = image.levels, n = count * columns, y, x, c
    cdef uint64_t position
    cdef float low, peak
    cdef const float *row
    memset(sums, 0, count * (levels + 8) * sizeof(uint64_t))
    fill(lows, ONE, n)
    fill(peaks, ZERO, n)
    for y in range(top, top + image.rows):
        row = image.u + reflect(y, image.high) * image.wide
        for x in range(max(left + n, 0), min(left + 2 * n, image.wide), 16):
            prefetch(row + x)
        row = mirrored_piece(copy, row, image.wide, left, n)
        if image.mask != NULL:
            mask = image.mask + reflect(y, image.high) * image.wide
            mask = mirrored_piece(mask_copy, mask, image.wide, left, n)
            place_masked_row(positions, lows, peaks, row, mask, image.black, image.white, levels, n)
        else:
            place_row(positions, lows, peaks, row, image.black, image.white, levels, n)
        for x in range(columns):
            for c in range(count):
                position = <uint32_t>positions[c * columns + x]
                sums[c * (levels + 8) + (position >> FRACTION_BITS)] += (
                    position + (<uint64_t>1 << COUNT_SHIFT)
                )
    for c in range(count):
        low, peak = ONE, ZERO
        for x in range(c * columns, (c + 1) * columns):
            low, peak = smaller(low, lows[x]), larger(peak, peaks[x])
        finish_cell(
            cells + c * (levels + LANES), sums + c * (levels + 8), low, peak, pushes, levels,
            image.rows * columns,
        )


cdef inline void fill_nodes(
    float *nodes, const float *cells, const int64_t *offsets, const float *weights,
    Py_ssize_t count, Py_ssize_t levels, int group,
) noexcept nogil:
    """Neighbouring nodes, a vector of levels at a time: they read mostly the same cache lines."""
    cdef Vector least[NODE_GROUP]
    cdef Py_ssize_t i, level = 0, depth = levels + LANES
    cdef int j
    while level < levels:
        weighted_sums(nodes + level, cells + level, offsets, weights, count, depth, group)
        level += WIDTH
    while level < levels + 2:
        for j in range(group):
            least[j] = broadcast(ONE)
        for i in range(count):
            for j in range(group):
                least[j] = minima(least[j], load(cells + offsets[i] + j * depth + level))
        for j in range(group):
            store(nodes + j * depth + level, least[j])
        level += WIDTH


cdef void fill_node_row(
    float *nodes, Py_ssize_t n, const float *cells, const int64_t *offsets, const float *weights,
    Py_ssize_t count, Py_ssize_t levels,
) noexcept nogil:
    cdef Py_ssize_t at = 0, depth = levels + LANES
    while at + NODE_GROUP * depth <= n * depth:
        fill_nodes(nodes + at, cells + at, offsets, weights, count, levels, NODE_GROUP)
        at += NODE_GROUP * depth
    while at < n * depth:
        fill_nodes(nodes + at, cells + at, offsets, weights, count, levels, 1)
        at += depth


cdef void weigh_node_row(
    float *nodes, Py_ssize_t n, const float *cells, const int64_t *offsets, const float *weights,
    Py_ssize_t count, Py_ssize_t levels, bint divide,
) noexcept nogil:
    """Sum the shares of the pixels that count, and perhaps divide the pushes by them."""
    cdef Py_ssize_t node, at, i
    cdef float share
    for node in range(n):
        at, share = node * (levels + LANES), ZERO
        for i in range(count):
            share = share + weights[i] * cells[at + offsets[i] + levels + 2]
        nodes[at + levels + 2] = share
        for i in range(levels if divide and share > ZERO else 0):
            nodes[at + i] = nodes[at + i] / share


cdef describe_image(GainImage *image, u, mask, grid):
    image.u, image.mask = floats(u), floats(mask)
    image.high, image.wide, image.levels = length(u, 0), length(u, 1), len(grid.pushes)
    image.rows, image.columns = grid.cell
    image.black, image.white, image.span = grid.scale


ctypedef struct CellJob:
    GainImage image
    float *cells
    const float *pushes
    Py_ssize_t top, left, count


cdef void fill_cell_row(const void *job, ptrdiff_t y, int thread) noexcept nogil:
    cdef CellJob run = (<const CellJob *>job)[0]
    cdef Py_ssize_t group = min(<Py_ssize_t>GROUP, GROUP_WIDTH // run.image.columns), x = 0
    cdef uint64_t mode = flush_denormals()
    while x < run.count:
        fill_cells(
            run.cells + (y * run.count + x) * (run.image.levels + LANES), min(group, run.count - x),
            &run.image, run.top + y * run.image.rows, run.left + x * run.image.columns, run.pushes,
        )
        x += group
    restore_mode(mode)


def gain_cells(u, mask, cells, grid, int threads):
    cdef CellJob run
    describe_image(&run.image, u, mask, grid)
    run.cells, run.count, run.pushes = floats(cells), length(cells, 1), floats(grid.pushes)
    run.top, run.left = grid.origin
    parallel(fill_cell_row, &run, length(cells, 0), threads)


ctypedef struct NodeJob:
    const float *cells
    float *nodes
    const int64_t *offsets
    const float *weights
    Py_ssize_t rows, cell_columns, columns, levels, taps
    bint masked, divide
    int parts


cdef void fill_node_part(const void *job, ptrdiff_t part, int thread) noexcept nogil:
    cdef NodeJob run = (<const NodeJob *>job)[0]
    cdef const float *cells
    cdef float *nodes
    cdef Py_ssize_t y, depth = run.levels + LANES
    cdef uint64_t mode = flush_denormals()
    for y in range(cut(run.rows, part, run.parts), cut(run.rows, part + 1, run.parts)):
        nodes, cells = run.nodes + y * run.columns * depth, run.cells + y * run.cell_columns * depth
        fill_node_row(nodes, run.columns, cells, run.offsets, run.weights, run.taps, run.levels)
        if run.masked:
            weigh_node_row(
                nodes, run.columns, cells, run.offsets, run.weights, run.taps, run.levels,
                run.divide,
            )
    restore_mode(mode)


def gain_nodes(cells, nodes, offsets, weights, bint masked, bint divide, int threads):
    cdef NodeJob run = NodeJob(
        floats(cells), floats(nodes), <const int64_t *>address(offsets, 8), floats(weights),
        length(nodes, 0), length(cells, 1), length(nodes, 1), length(cells, 2) - LANES,
        length(weights, 0), masked, divide, threads,
    )
    parallel(fill_node_part, &run, threads, threads)
