cdef extern from "formulas/gain_grid.h" nogil:
    enum: MAX_LEVELS, FRACTION_BITS, FULL
    int fixed_point(float v, int levels)
    float pushed(float v, float push, float, float, float, float, float, float, float)


cdef enum:
    # A cell has at most 1024 rows, so the positions in a group add up to less than 2^42.
    COUNT_SHIFT = 42
    # Neighbouring cells, or nodes, that are worked on together.
    GROUP = 16
    GROUP_WIDTH = 2048
    NODE_GROUP = 8
    # Pieces of a row that are counted in turn, so that no addition waits for the one before it.
    TURNS = 8
    # Rows of nodes that are made from the same cells while those are in the cache.
    NODE_BAND = 12


ctypedef fused sample:
    uint8_t
    float


ctypedef struct GainImage:
    # One of these two is NULL.
    const float *u
    const uint8_t *bytes
    # NULL if every pixel counts.
    const float *mask
    Py_ssize_t high, wide
    # The size of a cell.
    Py_ssize_t rows, columns
    Py_ssize_t levels
    float black, white, span


cdef inline void weighted_sums(
    float *out, const float *rows, Py_ssize_t pitch, const float *weights, Py_ssize_t count,
    int vectors,
) noexcept nogil:
    """Of a constant number of vectors in each row. The sums stay in registers."""
    cdef Vector totals[4]
    cdef Py_ssize_t i
    cdef int j
    for j in range(vectors):
        totals[j] = broadcast(ZERO)
    for i in range(count):
        for j in range(vectors):
            totals[j] = totals[j] + broadcast(weights[i]) * load(rows + i * pitch + j * WIDTH)
    for j in range(vectors):
        store(out + j * WIDTH, totals[j])


cdef inline void place_row(
    int32_t *positions, const int32_t *starts, Writes lows, Writes peaks, Reads u, float black,
    float white, Py_ssize_t levels, Py_ssize_t n,
) noexcept nogil:
    cdef Py_ssize_t x
    cdef float v
    for x in range(n):
        v = scaled(u[x], black, white)
        lows[x], peaks[x] = smaller(lows[x], v), larger(peaks[x], v)
        positions[x] = starts[x] + fixed_point(v, levels)


cdef inline void place_masked_row(
    int32_t *positions, const int32_t *starts, Writes lows, Writes peaks, Reads u, Reads mask,
    float black, float white, Py_ssize_t levels, Py_ssize_t n,
) noexcept nogil:
    """Masked pixels go to a level beyond the last, which nothing reads."""
    cdef Py_ssize_t x
    cdef float v
    for x in range(n):
        v = scaled(u[x], black, white)
        lows[x] = smaller(lows[x], v if mask[x] > ZERO else ONE)
        peaks[x] = larger(peaks[x], v if mask[x] > ZERO else ZERO)
        positions[x] = starts[x] + (fixed_point(v, levels) if mask[x] > ZERO else levels * FULL)


cdef inline void fetch_floats(const void *start, Py_ssize_t n) noexcept nogil:
    for line in range(n // LANES + 1):
        prefetch(<const float *>start + line * LANES)


cdef inline void fetch_piece(const GainImage *image, Py_ssize_t at, Py_ssize_t n) noexcept nogil:
    if image.u != NULL:
        fetch_floats(image.u + at, n)
    else:
        fetch_floats(image.bytes + at, n // 4)


cdef inline const float *mirrored_piece(
    float *copy, const sample *row, Py_ssize_t wide, Py_ssize_t left, Py_ssize_t n
) noexcept nogil:
    """`n` samples of the mirrored row from `left` on: in the row itself, or else in `copy`."""
    cdef Py_ssize_t x = 0, at, run, i
    if sample is float:
        if 0 <= left <= wide - n:
            return row + left
    while x < n:
        at = left + x
        if not 0 <= at < wide:
            at = (at % (2 * wide) + 2 * wide) % (2 * wide)
        run = min(n - x, (wide if at < wide else 2 * wide) - at)
        if at < wide:
            for i in range(run):
                copy[x + i] = row[at + i]
        else:
            for i in range(run):
                copy[x + i] = row[2 * wide - 1 - at - i]
        x += run
    return copy


cdef inline void finish_cell(
    float *cell, const uint64_t *sums, Py_ssize_t start, float low, float peak, const float *pushes,
    Py_ssize_t levels, Py_ssize_t area,
) noexcept nogil:
    """A pixel's weight is shared by the levels below and above its position."""
    cdef float weights[MAX_LEVELS]
    cdef Py_ssize_t level, first = fixed_point(low, levels) >> FRACTION_BITS
    cdef Py_ssize_t count = min((fixed_point(peak, levels) >> FRACTION_BITS) + 2, levels) - first
    cdef int64_t total, upper, carried = 0, pixels = 0
    for level in range(first, first + count):
        word = sums[start + level]
        total = (word >> COUNT_SHIFT) * FULL
        upper = <int64_t>(word & ((<uint64_t>1 << COUNT_SHIFT) - 1)) - total * (start + level)
        weights[level] = <float>(total - upper + carried)
        carried, pixels = upper, pixels + total // FULL
    level, pushes = 0, pushes + first * levels
    while level + 4 * WIDTH <= levels:
        weighted_sums(cell + level, pushes + level, levels, weights + first, count, 4)
        level += 4 * WIDTH
    while level < levels:
        weighted_sums(cell + level, pushes + level, levels, weights + first, count, 1)
        level += WIDTH
    fill(cell + levels, ZERO, LANES)
    cell[levels], cell[levels + 1] = low, -peak  # A minimum then finds both.
    cell[levels + 2] = <float>pixels / <float>area


cdef void fill_cells(
    float *cells, Py_ssize_t count, const GainImage *image, Py_ssize_t top, Py_ssize_t left,
    const int32_t *starts, const float *pushes,
) noexcept nogil:
    """Neighbouring cells. Their levels follow each other; each column's start at its `starts`."""
    # For each level, one word counts the pixels from it on to the next, and sums their positions.
    cdef uint64_t sums[GROUP * (MAX_LEVELS + 8)]
    cdef int32_t positions[GROUP_WIDTH + TURNS]
    cdef float memory[4 * GROUP_WIDTH + LANES]
    cdef float *lows = on_cache_line(memory)
    cdef Py_ssize_t columns = image.columns, levels = image.levels, n = count * columns, y, x, c
    cdef Py_ssize_t piece = (n + TURNS - 1) // TURNS, pitch = (n + LANES - 1) & -LANES
    cdef uint64_t position
    cdef float low, peak
    peaks, copy = lows + pitch, lows + 2 * pitch
    fetch_floats(cells, count * (levels + LANES))
    memset(sums, 0, count * (levels + 8) * sizeof(uint64_t))
    fill(lows, ONE, n)
    fill(peaks, ZERO, n)
    for x in range(n, TURNS * piece):
        positions[x] = levels * FULL
    for y in range(top, top + image.rows):
        at = reflect(y, image.high) * image.wide
        fetch_piece(image, at + left + n, n)
        if image.u != NULL:
            row = mirrored_piece(copy, image.u + at, image.wide, left, n)
        else:
            row = mirrored_piece(copy, image.bytes + at, image.wide, left, n)
        if image.mask != NULL:
            mask = mirrored_piece(copy + pitch, image.mask + at, image.wide, left, n)
            place_masked_row(
                positions, starts, lows, peaks, row, mask, image.black, image.white, levels, n
            )
        else:
            place_row(positions, starts, lows, peaks, row, image.black, image.white, levels, n)
        for x in range(piece):
            for c in range(TURNS):
                position = <uint32_t>positions[c * piece + x]
                sums[position >> FRACTION_BITS] += position + (<uint64_t>1 << COUNT_SHIFT)
    for c in range(count):
        low, peak = ONE, ZERO
        for x in range(c * columns, (c + 1) * columns):
            low, peak = smaller(low, lows[x]), larger(peak, peaks[x])
        finish_cell(
            cells + c * (levels + LANES), sums, c * (levels + 8), low, peak, pushes, levels,
            image.rows * columns,
        )


ctypedef struct NodeJob:
    const float *cells
    float *nodes
    const int64_t *offsets
    const float *weights
    Py_ssize_t rows, cell_columns, columns, levels, taps, bands
    bint masked, divide


cdef inline void add_taps(
    Vector *totals, const float *cells, const float *weights, Py_ssize_t depth, int taps, int group,
    bint least,
) noexcept nogil:
    """Taps that lie side by side, for nodes that do too. Each cell is loaded once."""
    cdef int at, tap
    for at in range(group + taps - 1):
        cell = load(cells + at * depth)
        for tap in range(taps):
            if 0 <= at - tap < group and least:
                totals[at - tap] = minima(totals[at - tap], cell)
            elif 0 <= at - tap < group:
                totals[at - tap] = totals[at - tap] + broadcast(weights[tap]) * cell


cdef inline void sum_windows(
    float *out, const float *cells, const NodeJob *run, int group, bint least
) noexcept nogil:
    """Or find the least in them. The totals stay in registers."""
    cdef Vector totals[NODE_GROUP]
    cdef Py_ssize_t i = 0, depth = run.levels + LANES
    cdef const int64_t *at = run.offsets
    cdef int j
    for j in range(group):
        totals[j] = broadcast(ONE if least else ZERO)
    while i < run.taps:
        if i + 2 < run.taps and at[i + 1] == at[i] + depth and at[i + 2] == at[i] + 2 * depth:
            add_taps(totals, cells + at[i], run.weights + i, depth, 3, group, least)
            i += 3
        else:
            add_taps(totals, cells + at[i], run.weights + i, depth, 1, group, least)
            i += 1
    for j in range(group):
        store(out + j * depth, totals[j])


cdef inline void fill_nodes(
    const NodeJob *run, Py_ssize_t top, Py_ssize_t bottom, Py_ssize_t x, int group
) noexcept nogil:
    """Neighbouring nodes, a vector of levels at a time: they read mostly the same cache lines."""
    cdef Py_ssize_t y, level = 0, depth = run.levels + LANES
    while level < run.levels + 2:
        for y in range(top, bottom):
            nodes = run.nodes + (y * run.columns + x) * depth + level
            cells = run.cells + (y * run.cell_columns + x) * depth + level
            for j in range(group):
                prefetch(nodes + (group + j) * depth)
                prefetch(cells + run.offsets[0] + (2 * group + j) * depth)
                prefetch(cells + run.offsets[run.taps - 1] + (2 * group + j) * depth)
            if level < run.levels:
                sum_windows(nodes, cells, run, group, False)
            else:
                sum_windows(nodes, cells, run, group, True)
        level += WIDTH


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
    image.u, image.mask = floats(None if u.itemsize == 1 else u), floats(mask)
    image.bytes = <const uint8_t *>address(u if u.itemsize == 1 else None, 1)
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
    cdef int32_t starts[GROUP_WIDTH]
    cdef Py_ssize_t c, i
    for c in range(group):  # The gaps spread the cells over the sets of the cache.
        for i in range(c * run.image.columns, (c + 1) * run.image.columns):
            starts[i] = c * (run.image.levels + 8) * FULL
    cdef uint64_t mode = flush_denormals()
    while x < run.count:
        fill_cells(
            run.cells + (y * run.count + x) * (run.image.levels + LANES), min(group, run.count - x),
            &run.image, run.top + y * run.image.rows, run.left + x * run.image.columns, starts,
            run.pushes,
        )
        x += group
    restore_mode(mode)


def gain_cells(u, mask, cells, grid, int threads):
    cdef CellJob run
    describe_image(&run.image, u, mask, grid)
    run.cells, run.count, run.pushes = floats(cells), length(cells, 1), floats(grid.pushes)
    run.top, run.left = grid.origin
    parallel(fill_cell_row, &run, length(cells, 0), threads)


cdef void fill_node_band(const void *job, ptrdiff_t band, int thread) noexcept nogil:
    cdef NodeJob run = (<const NodeJob *>job)[0]
    cdef Py_ssize_t y, x = 0, depth = run.levels + LANES
    top, bottom = cut(run.rows, band, run.bands), cut(run.rows, band + 1, run.bands)
    cdef uint64_t mode = flush_denormals()
    while x < run.columns:
        if run.columns < NODE_GROUP:
            fill_nodes(&run, top, bottom, x, 1)
            x += 1
        else:
            fill_nodes(&run, top, bottom, min(x, run.columns - NODE_GROUP), NODE_GROUP)
            x += NODE_GROUP
    for y in range(top, bottom if run.masked else top):
        weigh_node_row(
            run.nodes + y * run.columns * depth, run.columns,
            run.cells + y * run.cell_columns * depth, run.offsets, run.weights, run.taps,
            run.levels, run.divide,
        )
    restore_mode(mode)


def gain_nodes(cells, nodes, offsets, weights, bint masked, bint divide, int threads):
    cdef Py_ssize_t rows = length(nodes, 0)
    cdef NodeJob run = NodeJob(
        floats(cells), floats(nodes), <const int64_t *>address(offsets, 8), floats(weights),
        rows, length(cells, 1), length(nodes, 1), length(cells, 2) - LANES, length(weights, 0),
        threads * (rows // (threads * NODE_BAND) + 1), masked, divide,
    )
    parallel(fill_node_band, &run, run.bands, threads)
