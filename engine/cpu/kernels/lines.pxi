# The Thomas algorithm, on many lines at once across the vector lanes.
#
# The textbook form cancels in float32 at large steps. This one carries the diagonal's excess e
# and only ever takes weighted means, so it keeps the range and leaves constants exact:
#
#   p = r[i-1] e[i-1],  e[i] = 1 + p,  a[i] = u[i] + (p / e[i]) (a[i-1] - u[i])
#   r[i] = w[i] / (e[i] + w[i]),       x[i] = a[i] + r[i] (x[i+1] - a[i])

cdef enum:
    LINE_LANES = 64


ctypedef struct Lines:
    const float *u
    const float *g
    float *out
    Py_ssize_t channels, channel_stride, length, step, lane_step
    # q and r of a constant diffusivity, which are the same on all lines.
    const float *factors
    float weight, share
    bint add
    # The lines that lie side by side, the blocks of `lanes` that they make, and all blocks.
    Py_ssize_t lines, lanes, blocks, group_stride, count
    int parts
    float *scratch
    Py_ssize_t scratch_size


cdef inline void factorise_row(
    Writes q, Writes r, Writes p, Reads g, Reads g_next, float weight, Py_ssize_t n
) noexcept nogil:
    cdef float e, w
    cdef Py_ssize_t j
    for j in range(n):
        e = ONE + p[j]
        w = larger(g[j] + g_next[j], ZERO) * weight
        q[j] = p[j] / e
        r[j] = w / (e + w)
        p[j] = r[j] * e


cdef inline void towards(Writes a, Reads other, Reads share, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        a[j] = a[j] + share[j] * (other[j] - a[j])


cdef inline void eliminate_row(
    Writes a, Writes g_then_r, Writes p, Reads a_before, Reads g_next, float weight, Py_ssize_t n
) noexcept nogil:
    """`factorise_row` and the forward sweep at once, which then hides behind the divisions."""
    cdef float e, w, r
    cdef Py_ssize_t j
    for j in range(n):
        e = ONE + p[j]
        w = larger(g_then_r[j] + g_next[j], ZERO) * weight
        r = w / (e + w)
        a[j] = a[j] + (p[j] / e) * (a_before[j] - a[j])
        g_then_r[j], p[j] = r, r * e


cdef inline void substitute_back(
    float *a, const float *r, Py_ssize_t n, Py_ssize_t lanes
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n - 2, -1, -1):
        towards(a + i * lanes, a + (i + 1) * lanes, r + i * lanes, lanes)


cdef inline void deliver(
    Writes out, Reads u, Reads x, const Lines *run, Py_ssize_t n
) noexcept nogil:
    cdef float share = run.share
    cdef Py_ssize_t j
    if run.add:
        for j in range(n):
            out[j] = out[j] + share * (x[j] - u[j])
    elif share == ONE:
        for j in range(n):
            out[j] = x[j]
    else:
        for j in range(n):
            out[j] = u[j] + share * (x[j] - u[j])


cdef inline void transpose(
    Writes out, Py_ssize_t out_pitch, Reads a, Py_ssize_t pitch, Py_ssize_t rows, Py_ssize_t columns
) noexcept nogil:
    cdef Py_ssize_t i, j, top, left
    for top in range(0, rows - 3, 4):
        for left in range(0, columns - 3, 4):
            transpose4(out + left * out_pitch + top, out_pitch, a + top * pitch + left, pitch)
    for i in range(rows):
        for j in range(columns & -4 if i < rows & -4 else 0, columns):
            out[j * out_pitch + i] = a[i * pitch + j]


cdef inline void gather_lines(
    float *block, const float *image, const Lines *run, Py_ssize_t lanes
) noexcept nogil:
    cdef Py_ssize_t i, j
    if run.step == 1:
        transpose(block, lanes, image, run.lane_step, lanes, run.length)
        return
    for i in range(run.length):
        # Rows lie too far apart for the processor to see the next ones coming.
        for j in range(0, lanes, 16):
            prefetch(image + min(i + 8, run.length - 1) * run.step + j)
        memcpy(block + i * lanes, image + i * run.step, lanes * sizeof(float))


cdef inline void scatter_lines(
    float *block, float *spare, const Lines *run, Py_ssize_t at, Py_ssize_t lanes
) noexcept nogil:
    cdef Py_ssize_t i, j, n = run.length, ahead
    if run.step == 1:
        transpose(spare, n, block, lanes, n, lanes)
        deliver(run.out + at, run.u + at, spare, run, n * lanes)
        return
    for i in range(n):
        ahead = at + min(i + 8, n - 1) * run.step
        for j in range(0, lanes, 16):
            prefetch(run.out + ahead + j)
            prefetch(run.u + ahead + j)
        deliver(
            run.out + at + i * run.step, run.u + at + i * run.step, block + i * lanes, run, lanes
        )


cdef inline void solve_grey_block(
    const Lines *run, Py_ssize_t at, Py_ssize_t lanes, float *scratch
) noexcept nogil:
    """With one channel, q is never stored and r takes the place of g."""
    cdef Py_ssize_t n = run.length, i
    cdef float *a = scratch
    cdef float *r = a + n * lanes
    cdef float p[LINE_LANES]
    cdef float first[2 * LINE_LANES]
    gather_lines(r, run.g + at, run, lanes)
    memcpy(r + n * lanes, r + (n - 1) * lanes, lanes * sizeof(float))
    gather_lines(a, run.u + at, run, lanes)
    fill(p, ZERO, lanes)
    factorise_row(first + lanes, first, p, r, r + lanes, run.weight, lanes)
    memcpy(r, first, lanes * sizeof(float))
    for i in range(1, n):
        eliminate_row(
            a + i * lanes, r + i * lanes, p, a + (i - 1) * lanes, r + (i + 1) * lanes, run.weight,
            lanes,
        )
    substitute_back(a, r, n, lanes)
    scatter_lines(a, r, run, at, lanes)


cdef void solve_block(
    const Lines *run, Py_ssize_t at, Py_ssize_t lanes, float *scratch
) noexcept nogil:
    cdef Py_ssize_t n = run.length, i, channel
    cdef float *a = scratch
    cdef float *q = a + n * lanes
    cdef float *r = q + n * lanes
    cdef float p[LINE_LANES]
    if run.g:
        gather_lines(a, run.g + at, run, lanes)
        fill(p, ZERO, lanes)
        for i in range(n):
            factorise_row(
                q + i * lanes, r + i * lanes, p, a + i * lanes, a + min(i + 1, n - 1) * lanes,
                run.weight, lanes,
            )
    else:
        for i in range(n):
            fill(q + i * lanes, run.factors[i], lanes)
            fill(r + i * lanes, run.factors[n + i], lanes)
    for channel in range(run.channels):
        gather_lines(a, run.u + at, run, lanes)
        for i in range(1, n):
            towards(a + i * lanes, a + (i - 1) * lanes, q + i * lanes, lanes)
        substitute_back(a, r, n, lanes)
        scatter_lines(a, q if channel + 1 == run.channels else r + n * lanes, run, at, lanes)
        at += run.channel_stride


cdef void solve(const Lines *run, Py_ssize_t at, Py_ssize_t lanes, float *scratch) noexcept nogil:
    cdef uint64_t mode = flush_denormals()
    if run.g == NULL or run.channels > 1:
        solve_block(run, at, lanes, scratch)
    elif lanes == 32:  # A constant lets the compiler unroll the rows.
        solve_grey_block(run, at, 32, scratch)
    else:
        solve_grey_block(run, at, lanes, scratch)
    restore_mode(mode)


cdef void solve_part(const void *job, ptrdiff_t part, int thread) noexcept nogil:
    cdef const Lines *run = <const Lines *>job
    cdef Py_ssize_t block, first
    for block in range(cut(run.count, part, run.parts), cut(run.count, part + 1, run.parts)):
        first = block % run.blocks * run.lanes
        solve(
            run, block // run.blocks * run.group_stride + first * run.lane_step,
            min(run.lanes, run.lines - first), run.scratch + thread * run.scratch_size,
        )


def factorise(factors, float weight):
    """q and then r along a line whose diffusivity is 1."""
    cdef Py_ssize_t n = length(factors, 0) // 2, i
    cdef float *q = floats(factors)
    cdef float p = 0, g = 1
    cdef uint64_t mode = flush_denormals()
    for i in range(n):
        factorise_row(q + i, q + n + i, &p, &g, &g, weight, 1)
    restore_mode(mode)


def solve_lines(u, g, factors, out, float weight, float share, bint add, Py_ssize_t lanes, scratch):
    """Solve along axis 2 of arrays shaped (channels, before, length, after)."""
    cdef Lines run
    cdef Py_ssize_t before = length(u, 1), n = length(u, 2), after = length(u, 3)
    if lanes > LINE_LANES:
        raise ValueError("too many lanes")
    run.u, run.g, run.factors, run.out = floats(u), floats(g), floats(factors), floats(out)
    run.channels, run.channel_stride = length(u, 0), before * n * after
    run.length, run.step, run.lane_step = n, after, n if after == 1 else 1
    run.weight, run.share, run.add = weight, share, add
    run.lines, run.lanes, run.group_stride = before if after == 1 else after, lanes, n * after
    run.blocks = (run.lines + lanes - 1) // lanes
    run.count = run.blocks * (1 if after == 1 else before)
    run.scratch, run.scratch_size = floats(scratch), length(scratch, 1)
    run.parts = length(scratch, 0)
    parallel(solve_part, &run, run.parts, run.parts)
