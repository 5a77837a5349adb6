# The last pass of `max_gain`: each pixel interpolates between the nodes of _gain_grid.pxi.

cdef enum:
    # Pixels whose entries are looked up together.
    LOOKUP = 256


cdef inline void between_nodes(
    Writes out, Reads a, Reads b, float t, Py_ssize_t levels, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i = 0
    while i < n:
        for _ in range(levels // WIDTH):
            store(out + i, load(a + i) + broadcast(t) * (load(b + i) - load(a + i)))
            i += WIDTH
        i += LANES


cdef inline void along_row(
    float *out, const float *entries, const float *shares, const GainImage *image
) noexcept nogil:
    """One entry of a row of nodes at each pixel. It goes up to a vector past the end."""
    cdef Py_ssize_t x = 0, stop = image.columns // 2, depth = image.levels + LANES
    cdef Vector start, slope
    while x < image.wide:
        start, slope = broadcast(entries[0]), broadcast(entries[depth] - entries[0])
        while x < min(stop, image.wide):
            store(out + x, start + load(shares + x) * slope)
            x += WIDTH
        x, stop, entries = stop, stop + image.columns, entries + depth


cdef inline void pushes_by_pixel(
    Writes pushes, Reads nodes, const int32_t *starts, const int32_t *places, Reads shares,
    Reads fractions, Py_ssize_t depth, Py_ssize_t n,
) noexcept nogil:
    cdef float left[2 * LOOKUP]
    cdef float right[2 * LOOKUP]
    cdef Py_ssize_t x
    for x in range(n):
        # Without `volatile` the compiler makes gathers of this, which are slower than the copies.
        entry = nodes + starts[x] + (<volatile int32_t *>places)[x]
        memcpy(left + 2 * x, entry, 2 * sizeof(float))
        memcpy(right + 2 * x, entry + depth, 2 * sizeof(float))
    for x in range(n):
        pushes[x] = between(
            between(left[2 * x], right[2 * x], shares[x]),
            between(left[2 * x + 1], right[2 * x + 1], shares[x]),
            fractions[x],
        )


cdef inline Vector picked_between(
    Reads node, Py_ssize_t levels, const int32_t *places, Vector share
) noexcept nogil:
    cdef Vector left = picked(node, levels, places)
    return left + share * (picked(node + levels + LANES, levels, places) - left)


cdef inline void pushes_by_cell(
    Writes pushes, Reads nodes, const int32_t *starts, const int32_t *places, const int32_t *above,
    Reads shares, Reads fractions, Py_ssize_t levels, Py_ssize_t columns, Py_ssize_t stop,
    Py_ssize_t n,
) noexcept nogil:
    """The pixels up to `stop` lie between the same nodes. What goes past is overwritten."""
    cdef Py_ssize_t x = 0
    cdef Vector low, high
    while x < n:
        low = picked_between(nodes + starts[x], levels, places + x, load(shares + x))
        high = picked_between(nodes + starts[x], levels, above + x, load(shares + x))
        store(pushes + x, low + load(fractions + x) * (high - low))
        x += WIDTH
        if x >= stop:
            x, stop = stop, stop + columns


cdef inline void push_piece(
    Writes out, Reads u, Reads nodes, Reads bounds, Py_ssize_t pitch, const int32_t *starts,
    Reads shares, float down, const GainImage *image, float gain, float strength, float span,
    Py_ssize_t first, Py_ssize_t n,
) noexcept nogil:
    cdef float values[LOOKUP]
    cdef float fractions[LOOKUP + LANES]
    cdef float pushes[LOOKUP + LANES]
    cdef int32_t places[LOOKUP + LANES]
    cdef int32_t above[LOOKUP + LANES]
    cdef int32_t levels = image.levels
    cdef float black = image.black, white = image.white, position, low, high
    cdef Py_ssize_t x, columns = image.columns
    for x in range(n):
        values[x] = scaled(u[x], black, white)
        position = values[x] * <float>(levels - 1)
        places[x] = min(<int32_t>position, levels - 2)
        above[x], fractions[x] = places[x] + 1, position - <float>places[x]
    if WIDTH == LANES and levels <= 12 * min(columns, <Py_ssize_t>LANES):
        x = columns - (first + columns - columns // 2) % columns
        pushes_by_cell(
            pushes, nodes, starts, places, above, shares, fractions, levels, columns, x, n
        )
    else:
        pushes_by_pixel(pushes, nodes, starts, places, shares, fractions, levels + LANES, n)
    for x in range(n):
        low = between(bounds[x], bounds[2 * pitch + x], down)
        high = -between(bounds[pitch + x], bounds[3 * pitch + x], down)
        out[x] = pushed(values[x], pushes[x], low, high, gain, strength, black, white, span)


ctypedef struct PixelJob:
    GainImage image
    float *out
    const float *nodes
    # The rows between two rows of nodes are cut into so many tasks.
    Py_ssize_t node_columns, cuts
    float gain, strength
    # The start of the node before each column, and the shares of the way on to the next node. The
    # columns go on for at least a vector past the image, to `pitch`.
    const int32_t *column_starts
    const float *row_shares
    const float *column_shares
    Py_ssize_t pitch, scratch_size
    float *scratch


cdef void push_band(const void *job, ptrdiff_t task, int thread) noexcept nogil:
    """Rows between two rows of nodes, in pieces whose nodes stay in the cache."""
    cdef PixelJob run = (<const PixelJob *>job)[0]
    cdef Py_ssize_t rows = run.image.rows, wide = run.image.wide, levels = run.image.levels
    cdef Py_ssize_t band = task // run.cuts, start = band * rows + rows // 2 - rows
    cdef Py_ssize_t top = max(start + cut(rows, task % run.cuts, run.cuts), 0)
    cdef Py_ssize_t bottom = min(start + cut(rows, task % run.cuts + 1, run.cuts), run.image.high)
    cdef Py_ssize_t y, x, n, k, first, last
    if top >= bottom:
        return
    cdef Py_ssize_t row_size = run.node_columns * (levels + LANES)
    cdef float *blended = run.scratch + thread * run.scratch_size
    cdef float *bounds = blended + row_size
    cdef float cast[LOOKUP]
    cdef const float *u
    cdef const float *above = run.nodes + band * row_size
    cdef uint64_t mode = flush_denormals()
    for k in range(4):  # The lows and highs along the rows of nodes above and below.
        along_row(
            bounds + k * run.pitch, above + k // 2 * row_size + levels + k % 2, run.column_shares,
            &run.image,
        )
    x = 0
    while x < wide:
        n = min(<Py_ssize_t>LOOKUP, wide - x)
        first, last = run.column_starts[x], run.column_starts[x + n - 1]
        share = (last - first + 2 * (levels + LANES)) // (bottom - top)
        for y in range(top, bottom):
            fetch_piece(&run.image, y * wide + x + LOOKUP, LOOKUP)
            if run.image.u == NULL:
                from_bytes(cast, run.image.bytes + y * wide + x, n)
            u = <const float *>cast if run.image.u == NULL else run.image.u + y * wide + x
            fetch_floats(run.out + y * wide + x + LOOKUP, LOOKUP)
            for k in range(2):  # Each row fetches a share of the next nodes.
                fetch_floats(above + k * row_size + last + (y - top) * share, share)
            between_nodes(
                blended, above + first, above + row_size + first, run.row_shares[y], levels,
                last - first + 2 * (levels + LANES),
            )
            push_piece(
                run.out + y * wide + x, u, blended - first, bounds + x,
                run.pitch, run.column_starts + x, run.column_shares + x, run.row_shares[y],
                &run.image, run.gain, run.strength, run.image.span, x, n,
            )
        x += n
    restore_mode(mode)


def gain_pixels(u, out, nodes, grid, row_nodes, row_shares, column_starts, column_shares, scratch):
    cdef PixelJob run
    describe_image(&run.image, u, None, grid)
    run.out, run.nodes, run.node_columns = floats(out), floats(nodes), length(nodes, 1)
    run.gain, run.strength, run.pitch = grid.gain, grid.strength, length(column_shares, 0)
    run.row_shares = floats(row_shares)
    run.column_starts = <const int32_t *>address(column_starts, 4)
    run.column_shares, run.scratch = floats(column_shares), floats(scratch)
    run.scratch_size = length(scratch, 1)
    run.cuts = run.image.rows // 64 + 1
    cdef Py_ssize_t bands = row_nodes[len(row_nodes) - 1] + 1
    parallel(push_band, &run, bands * run.cuts, length(scratch, 0))
