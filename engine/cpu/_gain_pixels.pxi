# The last pass of `max_gain`: each pixel interpolates between the nodes of _gain_grid.pxi.

cdef enum:
    # Pixels whose entries are looked up together.
    LOOKUP = 256


cdef inline float between(float a, float b, float t) noexcept nogil:
    return a + t * (b - a)


cdef inline void between_nodes(
    Writes out, Reads a, Reads b, float t, Py_ssize_t levels, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t node, i
    for node in range(n):
        i = node * (levels + LANES)
        while i < node * (levels + LANES) + levels:
            store(out + i, load(a + i) + broadcast(t) * (load(b + i) - load(a + i)))
            i += WIDTH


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


cdef inline void push_piece(
    Writes out, Reads u, Reads nodes, Reads bounds, Py_ssize_t pitch, const int32_t *starts,
    Reads shares, float down, const GainImage *image, float gain, float strength, float span,
    Py_ssize_t n,
) noexcept nogil:
    cdef float values[LOOKUP]
    cdef float fractions[LOOKUP]
    cdef int32_t places[LOOKUP]
    cdef float left[2 * LOOKUP]
    cdef float right[2 * LOOKUP]
    cdef int32_t levels = image.levels, level
    cdef float black = image.black, white = image.white, position, push, low, high, v
    cdef Py_ssize_t x
    cdef const float *entry
    for x in range(n):
        values[x] = scaled(u[x], black, white)
        position = values[x] * <float>(levels - 1)
        level = min(<int32_t>position, levels - 2)
        places[x], fractions[x] = starts[x] + level, position - <float>level
    for x in range(n):
        # Without `volatile` the compiler makes gathers of this, which are slower than the copies.
        entry = nodes + (<volatile int32_t *>places)[x]
        memcpy(left + 2 * x, entry, 2 * sizeof(float))
        memcpy(right + 2 * x, entry + levels + LANES, 2 * sizeof(float))
    for x in range(n):
        v = values[x]
        push = between(
            between(left[2 * x], right[2 * x], shares[x]),
            between(left[2 * x + 1], right[2 * x + 1], shares[x]),
            fractions[x],
        )
        low = between(bounds[x], bounds[2 * pitch + x], down)
        high = -between(bounds[pitch + x], bounds[3 * pitch + x], down)
        push = clamp(push, gain * (v - high), gain * (v - low))
        out[x] = clamp(span * clamp(v + strength * push, ZERO, ONE) + black, black, white)


def gain_pixels(
    const float[:, ::1] u, float[:, ::1] out, const float[:, :, ::1] nodes, grid,
    const int32_t[::1] row_nodes, const float[::1] row_shares, const int32_t[::1] column_starts,
    const float[::1] column_shares, float[:, ::1] scratch,
):
    """The columns go on for at least a vector past the image."""
    cdef GainImage image = gain_image(u, None, grid)
    cdef float gain = grid.gain, strength = grid.strength, span = grid.scale[2]
    cdef Py_ssize_t wide = u.shape[1], depth = nodes.shape[2], pitch = column_shares.shape[0]
    cdef Py_ssize_t y, x, k, row, known = -1
    cdef uint64_t mode
    cdef float *bounds
    cdef float *blended
    cdef int threads = scratch.shape[0], part
    for part in prange(threads, nogil=True, num_threads=threads):
        mode, known, blended = flush_denormals(), -1, &scratch[part, 0]
        bounds = blended + nodes.shape[1] * depth
        for y in range(cut(u.shape[0], part, threads), cut(u.shape[0], part + 1, threads)):
            row = row_nodes[y]
            if row != known:  # The lows and highs along the rows of nodes above and below.
                known = row
                for k in range(4):
                    along_row(
                        bounds + k * pitch, &nodes[row + k // 2, 0, image.levels + k % 2],
                        &column_shares[0], &image,
                    )
            between_nodes(
                blended, &nodes[row, 0, 0], &nodes[row + 1, 0, 0], row_shares[y], image.levels,
                nodes.shape[1],
            )
            for k in range((wide + LOOKUP - 1) // LOOKUP):
                x = k * LOOKUP
                push_piece(
                    &out[y, x], &u[y, x], blended, bounds + x, pitch, &column_starts[x],
                    &column_shares[x], row_shares[y], &image, gain, strength, span,
                    min(<Py_ssize_t>LOOKUP, wide - x),
                )
        restore_mode(mode)
