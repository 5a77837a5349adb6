# The convolutions of the networks of `denoise`, blocked by hand.

ctypedef struct Window:
    # The rows that a convolution reads, from the column before the result's first; the number
    # of each within the window; and its weights within a group.
    const float *rows[3]
    Py_ssize_t taps[3]
    Py_ssize_t weights[3]
    Py_ssize_t count, channels, line
    # The weights of one output channel, the result's row, and the row to add to it, if any.
    Py_ssize_t size
    float *out
    const float *skip


cdef inline void put_sums(
    Writes out, Vector total, Reads skip, float bias, int finish, int channel, const Trained *k
) noexcept nogil:
    total = total + (load(skip) if skip != NULL else broadcast(bias))
    if finish == CONTRAST:  # They come in pairs of channels, a and c.
        total = total * broadcast(k.strength)
        total = broadcast(ONE) / (total * total + broadcast(<float>1e-24))
        store(out, total + broadcast(k.per_limit if channel & 1 else ZERO))
    elif finish == RECTIFY:  # max(x, x/8)
        store(out, shortened_lanes(-minima(-total, total * broadcast(<float>-0.125))))
    else:
        store(out, shortened_lanes(total))


cdef inline void convolve_block(
    const Call *c, const Window *w, Py_ssize_t first, Py_ssize_t x, int columns, int vectors
) noexcept nogil:
    """AT_ONCE channels from `first` on, of up to three vectors. All sums stay in registers."""
    cdef Vector total[OUTPUTS][3]
    cdef Vector u[3]
    cdef const Ring *s = c.rings
    cdef const float *weights = c.weights + (first & -OUTPUTS) * w.size + first % OUTPUTS
    cdef const Convolution *o = <const Convolution *>c.options
    cdef const float *biases = c.constants + o.first_bias + first
    cdef float *out = w.out + first * s.line + x
    cdef const float *line
    cdef const float *weight
    cdef const float *end
    cdef Py_ssize_t row, column, k, j, pitch = w.line
    for k in range(AT_ONCE):
        for j in range(vectors):
            total[k][j] = broadcast(ZERO)
            prefetch(out + k * s.line + (j + 1) * WIDTH - 1)
    for row in range(w.count):
        line, weight = w.rows[row] + x, weights + w.weights[row]
        end = weight + w.channels * columns * OUTPUTS
        while weight != end:
            # The rows are too many for the processor to foresee.
            for j in range((vectors * WIDTH + LANES - 1) // LANES):
                prefetch(line + 2 * vectors * WIDTH + j * LANES)
            for column in range(columns):
                for j in range(vectors):
                    u[j] = load(line + column + j * WIDTH)
                for k in range(AT_ONCE):
                    for j in range(vectors):
                        total[k][j] = accumulate(total[k][j], u[j], broadcast(weight[k]))
                weight += OUTPUTS
            line += pitch
    cdef Vector sums[OUTPUTS * 3]
    for k in range(AT_ONCE):
        for j in range(vectors):
            sums[3 * k + j] = total[k][j]
    cdef const float *skip = w.skip + first * s[2].line + x if w.skip != NULL else NULL
    cdef int finish = o.finish
    for k in range(AT_ONCE):
        for j in range(vectors):
            put_sums(
                out + j * WIDTH, sums[3 * k + j], skip + j * WIDTH if skip != NULL else NULL,
                biases[k], finish, first + k, <const Trained *>c.constants,
            )
        out += s.line
        if skip != NULL:
            skip += s[2].line


cdef inline void convolve_columns(
    const Call *c, const Window *w, Py_ssize_t x, int columns, int vectors
) noexcept nogil:
    cdef Py_ssize_t first = 0
    while first < c.rings.channels:
        convolve_block(c, w, first, x, columns, vectors)
        first += AT_ONCE


cdef inline void convolve_row(const Call *c, const Window *w, int columns) noexcept nogil:
    cdef Py_ssize_t x = 0, left = (c.rings.x1 - c.rings.x0 + WIDTH - 1) // WIDTH
    while left >= 3 and left != 4:
        convolve_columns(c, w, x, columns, 3)
        x, left = x + 3 * WIDTH, left - 3
    while left >= 2:
        convolve_columns(c, w, x, columns, 2)
        x, left = x + 2 * WIDTH, left - 2
    if left:
        convolve_columns(c, w, x, columns, 1)


cdef inline void find_window(Window *w, const Call *c, int z, int y) noexcept nogil:
    """Rows outside the image are left out."""
    cdef const Convolution *o = <const Convolution *>c.options
    cdef const Ring *s = c.rings
    cdef int64_t slices = o.slices, rows = o.rows, columns = 1 + 2 * o.columns, tap
    cdef const float *row
    w.count, w.channels, w.line = 0, s[1].channels, s[1].line
    w.size = (1 + 2 * (slices + rows)) * w.channels * columns
    w.out = ring_row(c, 0, z, y) + s.x0
    w.skip = ring_row(c, 2, z, y) + s.x0 if o.adds_input else NULL
    for tap in range(1 + 2 * (slices + rows)):
        if has_row(c, 1, z + slices * (tap - 1), y + rows * (tap - 1)):
            row = ring_row(c, 1, z + slices * (tap - 1), y + rows * (tap - 1))
            w.rows[w.count], w.taps[w.count] = row + s.x0 - o.columns, tap
            w.weights[w.count] = tap * w.channels * columns * OUTPUTS
            w.count += 1


cdef api void layer_convolve(const Call *c, int z, int y) noexcept nogil:
    """finish(Σ weight · input + bias), summed by row of the window, then by channel and column."""
    cdef Window w
    find_window(&w, c, z, y)
    if (<const Convolution *>c.options).columns:
        convolve_row(c, &w, 3)
    else:
        convolve_row(c, &w, 1)
    put_rims(c, z, y, ZERO)
