cdef extern from "formulas/presmooth.h" nogil:
    float tap(float weight, float low, float high, float u)
    float weighed(float u, float w, bint undo)


cdef inline Py_ssize_t radius_of(const float *constants) noexcept nogil:
    """Of a Gaussian. The weight at each distance d follows at index d, and then three zeros."""
    return <Py_ssize_t>constants[0]


cdef inline void four_taps(
    Writes out, Reads u, const float **low, const float **high, Reads w, bint first, bint last,
    Py_ssize_t n,
) noexcept nogil:
    a0, a1, a2, a3 = low[0], low[1], low[2], low[3]
    b0, b1, b2, b3 = high[0], high[1], high[2], high[3]
    cdef float total
    cdef Py_ssize_t i
    for i in range(n):
        total = (
            (tap(w[0], a0[i], b0[i], u[i]) + tap(w[1], a1[i], b1[i], u[i]))
            + (tap(w[2], a2[i], b2[i], u[i]) + tap(w[3], a3[i], b3[i], u[i]))
        )
        if not first:
            total = out[i] + total
        out[i] = u[i] + total if last else total


cdef api void gaussian(const Row *r) noexcept nogil:
    """Along the axis that the option names."""
    cdef const float *weights = r.constants
    cdef Py_ssize_t radius = radius_of(r.constants), channel, group, start, j, d
    cdef Py_ssize_t outer = r.option == OUTER, middle = r.option == MIDDLE
    cdef Py_ssize_t inner = r.option == INNER
    cdef const float *low[4]
    cdef const float *high[4]
    cdef float *u
    cdef float *out
    for channel in range(r.out.node.channels):
        u, out = here(r, r.a, channel), here(r, r.out, channel)
        for group in range((radius + 3) // 4):
            start = 4 * group + 1
            for j in range(4):
                d = start + j if start + j <= radius else 0
                low[j] = u - d if inner else near(r, r.a, channel, -d * outer, -d * middle)
                high[j] = u + d if inner else near(r, r.a, channel, d * outer, d * middle)
            if radius <= 4:
                four_taps(out, u, low, high, weights + 1, True, True, r.count)
            elif group == 0:
                four_taps(out, u, low, high, weights + 1, True, False, r.count)
            elif start + 4 <= radius:
                four_taps(out, u, low, high, weights + start, False, False, r.count)
            else:
                four_taps(out, u, low, high, weights + start, False, True, r.count)


ctypedef struct Taps:
    Vector w1, w2, w3, w4


cdef inline Vector less_twice(Vector pair, Vector u) noexcept nogil:
    """As a product, since the adders have the most to do here."""
    return add_exact_product(pair, u, broadcast(-TWO))


cdef inline Vector nine_taps(
    Taps t, Vector u, Vector pair1, Vector pair2, Vector pair3, Vector pair4
) noexcept nogil:
    return u + (
        (t.w1 * less_twice(pair1, u) + t.w2 * less_twice(pair2, u))
        + (t.w3 * less_twice(pair3, u) + t.w4 * less_twice(pair4, u))
    )


cdef inline Vector taps_along_block(Taps t, const Vector *v) noexcept nogil:
    return nine_taps(t, v[4], v[3] + v[5], v[2] + v[6], v[1] + v[7], v[0] + v[8])


cdef inline Vector taps_along_row(Taps t, const float *u) noexcept nogil:
    cdef Vector a = load(u - WIDTH), b = load(u), c = load(u + WIDTH)
    if WIDTH < LANES:  # Shifts beat loads only where each load would straddle two cache lines.
        return nine_taps(
            t, b, load(u - 1) + load(u + 1), load(u - 2) + load(u + 2), load(u - 3) + load(u + 3),
            load(u - 4) + load(u + 4),
        )
    return nine_taps(
        t, b, western(a, b, 1) + eastern(b, c, 1), western(a, b, 2) + eastern(b, c, 2),
        western(a, b, 3) + eastern(b, c, 3), western(a, b, 4) + eastern(b, c, 4),
    )


cdef inline void gaussian_rows(const Row *r, bint inner) noexcept nogil:
    cdef float *rows[BLOCK_ROWS + 8]
    cdef float *out[BLOCK_ROWS]
    cdef Vector v[BLOCK_ROWS + 8]
    cdef Py_ssize_t channel, j, x, count = r.count
    cdef Fetch fetch
    cdef const float *weights = r.constants
    cdef Taps t
    t.w1, t.w2 = broadcast(weights[1]), broadcast(weights[2])
    t.w3, t.w4 = broadcast(weights[3]), broadcast(weights[4])
    for channel in range(r.out.node.channels):
        block_rows(r, r.a, channel, 0, 0 if inner else -4, 4 if inner else 12, rows, r.volume)
        block_rows(r, r.out, channel, 0, 0, BLOCK_ROWS, out, r.volume)
        fetch, x = fetch_for(r, channel), 0
        while x < count:
            if inner:
                for j in range(BLOCK_ROWS):
                    store(out[j] + x, taps_along_row(t, rows[j] + x))
            else:
                for j in range(BLOCK_ROWS + 8):
                    v[j] = load(rows[j] + x)
                for j in range(BLOCK_ROWS):
                    store(out[j] + x, taps_along_block(t, v + j))
            fetch_block(fetch, x)
            x += WIDTH


cdef void gaussian_block(const Row *r) noexcept nogil:
    """`gaussian` with radius 4, which the default sigma has, along the rows or along the block."""
    if r.option == INNER:
        gaussian_rows(r, True)
    else:
        gaussian_rows(r, False)


cdef inline void weigh(Writes out, Reads u, Reads w, bint undo, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = weighed(u[i], w[i], undo)


cdef api void multiply(const Row *r) noexcept nogil:
    cdef Py_ssize_t channel
    for channel in range(r.out.node.channels):
        weigh(here(r, r.out, channel), here(r, r.a, channel), here(r, r.b, 0), False, r.count)


cdef api void divide(const Row *r) noexcept nogil:
    cdef Py_ssize_t channel
    for channel in range(r.out.node.channels):
        weigh(here(r, r.out, channel), here(r, r.a, channel), here(r, r.b, 0), True, r.count)
