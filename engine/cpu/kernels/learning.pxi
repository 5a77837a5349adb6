# The kernels of _learn/: products of matrices, and the steps of profiled.h with their
# derivatives. They take one thread each, and run on the CPU alone.

ctypedef struct Product:
    # Row i of the left matrix is `taps` rows of `a` side by side: those that `places` names, where
    # -1 is a row of zeros. `columns` is a multiple of LEAD.
    const float *a
    const int32_t *places
    const float *b
    const float *zeros
    float *out
    # Sums start from a row of `start`, a new one for every so many rows. Where `gate` is not
    # positive, they are divided by 8.
    const float *start
    const float *gate
    Py_ssize_t rows, taps, inner, columns, every


cdef inline const float *left_row(const Product *p, Py_ssize_t row, Py_ssize_t tap) noexcept nogil:
    if p.places == NULL:
        return p.a + row * p.inner
    row = p.places[row * p.taps + tap]
    return p.a + row * p.inner if row >= 0 else p.zeros


cdef inline void leak(float *out, const float *gate, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(n):
        out[x] = out[x] if gate[x] > ZERO else out[x] * <float>0.125


cdef inline void multiply_block(
    const Product *p, Py_ssize_t first, Py_ssize_t x, int vectors, bint fused
) noexcept nogil:
    cdef Vector total[OUTPUTS][3]
    cdef Vector u[3]
    cdef const float *left[OUTPUTS]
    cdef const float *right = p.b + x
    cdef const float *start
    cdef Py_ssize_t tap, i, k, j, inner = p.inner, columns = p.columns, last = p.rows - 1
    for k in range(AT_ONCE):
        for j in range(vectors):
            total[k][j] = broadcast(ZERO)
    for tap in range(p.taps):
        for k in range(AT_ONCE):
            left[k] = left_row(p, min(first + k, last), tap)
        for i in range(inner):
            for j in range(vectors):
                u[j] = load(right + j * WIDTH)
            for k in range(AT_ONCE):
                for j in range(vectors):
                    if fused:
                        total[k][j] = accumulate(total[k][j], u[j], broadcast(left[k][i]))
                    else:
                        total[k][j] = total[k][j] + u[j] * broadcast(left[k][i])
            right += columns
    cdef Vector sums[OUTPUTS * 3]
    for k in range(AT_ONCE):
        for j in range(vectors):
            sums[3 * k + j] = total[k][j]
    for k in range(min(AT_ONCE, p.rows - first)):
        start = p.zeros
        if p.start != NULL:
            start = p.start + <uint32_t>(first + k) // <uint32_t>p.every * columns + x
        for j in range(vectors):
            store(
                p.out + (first + k) * columns + x + j * WIDTH,
                sums[3 * k + j] + load(start + j * WIDTH),
            )


cdef inline void correlate_block(
    const Product *p, Py_ssize_t first, Py_ssize_t stop, Py_ssize_t tap, Py_ssize_t i,
    Py_ssize_t x, int vectors,
) noexcept nogil:
    cdef Vector total[OUTPUTS][3]
    cdef Vector u[3]
    cdef const float *left
    cdef Py_ssize_t row, k, j, columns = p.columns
    cdef float *out = p.out + (tap * p.inner + i) * columns + x
    for k in range(AT_ONCE):
        for j in range(vectors):
            total[k][j] = load(out + k * columns + j * WIDTH)
    for row in range(first, stop):
        left = left_row(p, row, tap) + i
        for j in range(vectors):
            u[j] = load(p.b + row * columns + x + j * WIDTH)
        for k in range(AT_ONCE):
            for j in range(vectors):
                total[k][j] = accumulate(total[k][j], u[j], broadcast(left[k]))
    for k in range(AT_ONCE):
        for j in range(vectors):
            store(out + k * columns + j * WIDTH, total[k][j])


cdef inline int vectors_at(const Product *p, Py_ssize_t x) noexcept nogil:
    cdef Py_ssize_t left = (p.columns - x) // WIDTH
    return 2 if left == 4 else min(left, 3)


cdef inline void multiply_rows(const Product *p, bint fused) noexcept nogil:
    cdef Py_ssize_t first = 0, x
    cdef int vectors
    while first < p.rows:
        x = 0
        while x < p.columns:
            vectors = vectors_at(p, x)
            if vectors == 3:
                multiply_block(p, first, x, 3, fused)
            elif vectors == 2:
                multiply_block(p, first, x, 2, fused)
            else:
                multiply_block(p, first, x, 1, fused)
            x += vectors * WIDTH
        if p.gate != NULL:
            x = first * p.columns
            leak(p.out + x, p.gate + x, min(AT_ONCE, p.rows - first) * p.columns)
        first += AT_ONCE


cdef void correlate_rows(const Product *p, Py_ssize_t first, Py_ssize_t stop) noexcept nogil:
    cdef Py_ssize_t tap, block, x = 0
    cdef int vectors
    while x < p.columns:
        vectors = vectors_at(p, x)
        for tap in range(p.taps):
            for block in range(p.inner // AT_ONCE):
                if vectors == 3:
                    correlate_block(p, first, stop, tap, block * AT_ONCE, x, 3)
                elif vectors == 2:
                    correlate_block(p, first, stop, tap, block * AT_ONCE, x, 2)
                else:
                    correlate_block(p, first, stop, tap, block * AT_ONCE, x, 1)
        x += vectors * WIDTH


cdef Product product_of(out, a, places, b, zeros) except *:
    cdef Product p
    p.a, p.b, p.out, p.zeros = floats(a), floats(b), floats(out), floats(zeros)
    p.places = <const int32_t *>address(places, 4)
    p.rows = length(a if places is None else places, 0)
    p.taps = 1 if places is None else length(places, 1)
    p.inner, p.columns = length(a, 1), length(out, 1)
    return p


def multiply_matrices(out, a, places, b, zeros, start, gate, bint fused):
    """out = left · b. Unless `fused`, the bits are the same on every machine."""
    cdef Product p = product_of(out, a, places, b, zeros)
    p.start, p.gate = floats(start), floats(gate)
    p.every = 1 if start is None else p.rows // length(start, 0)
    cdef uint64_t mode
    with nogil:
        mode = flush_denormals()
        if fused:
            multiply_rows(&p, True)
        else:
            multiply_rows(&p, False)
        restore_mode(mode)


def correlate_matrices(out, a, places, b, zeros):
    """out += leftᵀ · b, where the rows of `a` are a multiple of OUTPUTS long."""
    cdef Product p = product_of(out, a, places, b, zeros)
    cdef Py_ssize_t part
    cdef uint64_t mode
    with nogil:
        mode = flush_denormals()
        for part in range((p.rows + 95) // 96):
            correlate_rows(&p, 96 * part, min(96 * part + 96, p.rows))
        restore_mode(mode)


ctypedef struct Crop:
    # One step on a crop, whose planes are flat rows of n blocks. For each of the four places,
    # `ends` has the place at which its link ends and how many blocks further on, and `inside` is 0
    # where that is outside.
    const float *state
    const float *links
    const float *limits
    const float *inside
    const int64_t *ends
    Py_ssize_t n, gradient, gate
    bint chroma


cdef inline Link link_at(const Crop *c, int place) noexcept nogil:
    cdef Link link
    cdef Py_ssize_t n = c.n, shift = c.ends[2 * place + 1]
    link.start, link.end = c.state + place * n, c.state + c.ends[2 * place] * n + shift
    link.gradient = c.links + (c.gradient + place * (1 - c.chroma)) * n
    link.gate, link.steepness = c.links + c.gate * n, c.links + (c.gate + 1) * n
    link.start_limits, link.end_limits = c.limits, c.limits + shift
    link.pitch, link.limit_pitch = 4 * n, n
    return link


cdef inline void forward_line(
    Writes red, Writes green, Writes blue, Link link, Reads inside, Py_ssize_t first,
    Py_ssize_t stop, int channels, bint chroma,
) noexcept nogil:
    cdef Flow f
    cdef Py_ssize_t x
    for x in range(first, stop):
        f = flow_of(link, x, ONE, ONE, channels, chroma)
        red[x] = flux_of(f.w * inside[x], f.d.red)
        if channels == 3:
            green[x] = flux_of(f.w * inside[x], f.d.green)
            blue[x] = flux_of(f.w * inside[x], f.d.blue)


cdef inline void backward_line(
    Writes red, Writes green, Writes blue, Writes by_gradient, Writes by_gate,
    Writes by_steepness, Link link, Reads inside, Reads start, Reads end, Py_ssize_t first,
    Py_ssize_t stop, int channels, bint chroma,
) noexcept nogil:
    """`start` and `end` are derivatives by the next state. Rooms and limits count as constants."""
    cdef Flow f
    cdef Py_ssize_t x, p = link.pitch
    cdef float r, g = ZERO, b = ZERO, w, free, by, pull, edge
    for x in range(first, stop):
        f = flow_of(link, x, ONE, ONE, channels, chroma)
        r = end[x] - start[x]
        if channels == 3:
            g, b = end[p + x] - start[p + x], end[2 * p + x] - start[2 * p + x]
        if chroma:
            by = ((r + b) + g) * THIRD
            r, g, b = r - by, g - by, b - by
        w, free = larger(f.w * inside[x], ZERO), <float>(65.0 / 192) * f.room2 / f.total
        by = TWO * (r * f.d.red + g * f.d.green + b * f.d.blue) * free / f.total
        by = by if w > ZERO else ZERO
        if chroma:
            by = by if f.w >= free - <float>(1.0 / 192) else ZERO
        pull = by * (link.steepness[x] * link.steepness[x] * <float>(1.0 / channels) + <float>0.125)
        red[x] = w * r - pull * f.d.red
        if channels == 3:
            green[x], blue[x] = w * g - pull * f.d.green, w * b - pull * f.d.blue
        edge = by * f.room2 * link.gradient[x] * link.gate[x]
        by_gradient[x] = by_gradient[x] + edge * link.gate[x]
        by_gate[x] = by_gate[x] + edge * link.gradient[x]
        by_steepness[x] = by_steepness[x] + by * f.square * link.steepness[x]


cdef inline void add_line(
    Writes out, Reads flux, float sign, Py_ssize_t first, Py_ssize_t stop
) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(first, stop):
        out[x] = out[x] + sign * flux[x]


cdef inline void flow_crop(
    const Crop *c, float *out, float *flux, const float *later, float *slopes, int channels,
    bint chroma,
) noexcept nogil:
    """Add each link's flux to `out` at its start, and take it from its end."""
    cdef Py_ssize_t n = c.n, place, channel, first, stop
    cdef float *end
    cdef Link link
    for place in range(4):
        link = link_at(c, place)
        first, stop = max(-c.ends[2 * place + 1], 0), n - max(c.ends[2 * place + 1], 0)
        if later == NULL:
            forward_line(
                flux, flux + n, flux + 2 * n, link, c.inside + place * n, first, stop, channels,
                chroma,
            )
        else:
            backward_line(
                flux, flux + n, flux + 2 * n, slopes + (link.gradient - c.links),
                slopes + c.gate * n, slopes + (c.gate + 1) * n, link, c.inside + place * n,
                later + place * n, later + (link.end - c.state), first, stop, channels, chroma,
            )
        for channel in range(channels):
            add_line(out + (4 * channel + place) * n, flux + channel * n, ONE, first, stop)
            end = out + 4 * channel * n + (link.end - c.state)
            add_line(end, flux + channel * n, -ONE, first, stop)


cdef inline void use_room(Writes out, Reads state, Py_ssize_t p, int channels) noexcept nogil:
    """From the changes of a step to the next state."""
    cdef Py_ssize_t x
    cdef float *room = out + channels * p
    memset(room, 0, p * sizeof(float))
    for _ in range(channels):
        for x in range(p):
            room[x], out[x] = larger(room[x], fabsf(out[x])), state[x] + out[x]
        out, state = out + p, state + p
    for x in range(p):
        room[x] = state[x] - room[x]


def flow_steps(states, links, limits, inside, ends, steps, spare, later, slopes):
    """Fill `states` from the first; or, with `later`, the derivative by the last, add to `slopes`.

    `states` are (steps + 1, channels + 1, 4, blocks), and `spare` is as large as two of them.
    `steps` has the gradient, gate and chroma of each.
    """
    cdef Crop c
    cdef Py_ssize_t count = length(steps, 0), k, step
    cdef int channels = length(states, 1) - 1
    c.n, c.links, c.limits = length(states, 3), floats(links), floats(limits)
    cdef Py_ssize_t size = (channels + 1) * 4 * c.n
    cdef const int64_t *table = <const int64_t *>address(steps, 8)
    cdef const int64_t *all_ends = <const int64_t *>address(ends, 8)
    cdef const float *all_inside = floats(inside)
    cdef float *first = floats(states)
    cdef float *flux = floats(spare)
    cdef float *back = floats(later)
    cdef float *by_links = floats(slopes)
    cdef float *out = flux + size
    cdef uint64_t mode
    with nogil:
        mode = flush_denormals()
        for k in range(count):
            step = k if back == NULL else count - 1 - k
            c.state, c.inside = first + step * size, all_inside + step * 4 * c.n
            c.ends = all_ends + 8 * step
            c.gradient, c.gate, c.chroma = table[3 * step], table[3 * step + 1], table[3 * step + 2]
            if back == NULL:
                out = first + (step + 1) * size
                memset(out, 0, channels * 4 * c.n * sizeof(float))
            else:
                memcpy(out, back, channels * 4 * c.n * sizeof(float))
            if channels == 1:
                flow_crop(&c, out, flux, back, by_links, 1, False)
            elif c.chroma:
                flow_crop(&c, out, flux, back, by_links, 3, True)
            else:
                flow_crop(&c, out, flux, back, by_links, 3, False)
            if back == NULL:
                use_room(out, c.state, 4 * c.n, channels)
            else:
                back, out = out, back
        restore_mode(mode)
