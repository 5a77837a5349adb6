# The integer convolutions of `denoise`. _network/quantised.py defines their arithmetic, and
# _network/convolutions.py the order of their weights. A channel of a ring is a quad of features.

# Cython takes Lanes for one integer.
cdef extern from "cpu/runtime/quads.h" nogil:
    ctypedef int32_t Lanes
    const int VECTORS_AT_ONCE, ZERO_BYTE
    const int32_t ZERO_QUAD
    Lanes load_quads(const float *)
    Lanes load_signed(const float *)
    void store_signed(float *, Lanes)
    Lanes every_lane(int32_t)
    int32_t integer_at(const float *)
    Lanes add_dot_products(Lanes sums, Lanes features, Lanes weights, bint at_once)
    Lanes rectified_lanes(Lanes)
    Vector as_floats(Lanes)
    Lanes packed(Vector, Vector, Vector, Vector)
    Lanes added_bytes(Lanes, Lanes)

cdef enum:
    # Those of the widest layer, which goes up to 64 channels at each of four places.
    MOST_OUTPUTS = 256

ctypedef struct IntegerWindow:
    Window window
    Py_ssize_t outputs
    const float *multipliers
    const float *weights
    int32_t starts[MOST_OUTPUTS]


cdef inline Vector scaled_input(const float *u, float multiplier) noexcept nogil:
    return minima(load(u) * broadcast(multiplier), broadcast(127))


cdef api void layer_quantise(const Call *c, int z, int y) noexcept nogil:
    """Floats to quads. The weights are the multipliers, which are 0 for channels that fill up."""
    cdef const float *u[4]
    cdef const float *m
    cdef Py_ssize_t quad, k, x
    for quad in range(c.rings.channels):
        for k in range(4):
            u[k] = pixel_line(c, 1, min(4 * quad + k, c.rings[1].channels - 1), 0, z, 2 * y, 0)
        out, m, x = result_line(c, quad, z, y), c.weights + 4 * quad, 0
        while x < whole_vectors(c):
            quads = packed(
                scaled_input(u[0] + x, m[0]), scaled_input(u[1] + x, m[1]),
                scaled_input(u[2] + x, m[2]), scaled_input(u[3] + x, m[3]),
            )
            store_signed(out + x, quads)
            x += WIDTH
    put_rims(c, z, y, from_bits(ZERO_QUAD))


cdef inline void put_integer_sums(
    const Call *c, const IntegerWindow *w, const Lanes *sums, Py_ssize_t first, Py_ssize_t x,
    int vectors, int finish,
) noexcept nogil:
    """`sums` has three vectors for each of AT_ONCE channels from `first` on."""
    cdef Vector v[4]
    cdef Py_ssize_t quad, k, j, line = c.rings.line, skip_line = c.rings[2].line
    cdef float *out = w.window.out + x
    cdef const float *skip = w.window.skip
    cdef Lanes total
    for quad in range(AT_ONCE // 4):
        for j in range(vectors):
            for k in range(4):
                total = sums[3 * (4 * quad + k) + j]
                total = rectified_lanes(total) if finish == RECTIFY else total
                v[k] = as_floats(total) * broadcast(w.multipliers[first + 4 * quad + k])
                if finish == TO_FLOATS:
                    store(out + (first + 4 * quad + k) * line + j * WIDTH, v[k])
            if finish != TO_FLOATS:
                total = packed(v[0], v[1], v[2], v[3])
                if skip != NULL:
                    added = load_signed(skip + (first // 4 + quad) * skip_line + x + j * WIDTH)
                    total = added_bytes(total, added)
                store_signed(out + (first // 4 + quad) * line + j * WIDTH, total)


cdef inline void convolve_integer_block(
    const Call *c, const IntegerWindow *w, Py_ssize_t first, Py_ssize_t x, int columns, int vectors,
    bint at_once,
) noexcept nogil:
    """AT_ONCE channels from `first` on, of up to three vectors. All sums stay in registers."""
    cdef Lanes total[OUTPUTS][3]
    cdef Lanes u[3]
    cdef const float *weights = w.weights + (first & -OUTPUTS) * w.window.size + first % OUTPUTS
    cdef const float *line
    cdef const float *weight
    cdef const float *end
    cdef Py_ssize_t row, column, k, j, pitch = w.window.line
    cdef int finish = (<const Convolution *>c.options).finish
    if finish == TO_FLOATS:  # The rows are too many for the processor to foresee.
        for k in range(AT_ONCE):
            line = w.window.out + (first + k) * c.rings.line + x + vectors * WIDTH
            for j in range((vectors * WIDTH + LANES - 1) // LANES):
                prefetch(line + j * LANES)
    for k in range(AT_ONCE):
        for j in range(vectors):
            total[k][j] = every_lane(w.starts[first + k])
    for row in range(w.window.count):
        line, weight = w.window.rows[row] + x, weights + w.window.weights[row]
        end = weight + w.window.channels * columns * OUTPUTS
        while weight != end:
            for column in range(columns):
                for j in range(vectors):
                    u[j] = load_quads(line + column + j * WIDTH)
                for k in range(AT_ONCE):
                    quad = every_lane(integer_at(weight + k))
                    for j in range(vectors):
                        total[k][j] = add_dot_products(total[k][j], u[j], quad, at_once)
                weight += OUTPUTS
            line += pitch
    cdef Lanes sums[OUTPUTS * 3]
    for k in range(AT_ONCE):
        for j in range(vectors):
            sums[3 * k + j] = total[k][j]
    if finish == TO_FLOATS:
        put_integer_sums(c, w, sums, first, x, vectors, TO_FLOATS)
    elif finish == RECTIFY:
        put_integer_sums(c, w, sums, first, x, vectors, RECTIFY)
    else:
        put_integer_sums(c, w, sums, first, x, vectors, KEEP)


cdef inline void convolve_integer_row(
    const Call *c, const IntegerWindow *w, int columns, bint at_once
) noexcept nogil:
    cdef Py_ssize_t first, x = 0, left = (c.rings.x1 - c.rings.x0 + WIDTH - 1) // WIDTH
    cdef int vectors
    while left:
        first, vectors = 0, VECTORS_AT_ONCE if left >= VECTORS_AT_ONCE else 1
        while first < w.outputs:
            if vectors > 1:
                convolve_integer_block(c, w, first, x, columns, VECTORS_AT_ONCE, at_once)
            else:
                convolve_integer_block(c, w, first, x, columns, 1, at_once)
            first += AT_ONCE
        x, left = x + vectors * WIDTH, left - vectors


cdef inline void convolve_integers(const Call *c, int z, int y, bint at_once) noexcept nogil:
    cdef const Convolution *o = <const Convolution *>c.options
    cdef Py_ssize_t row, k
    cdef const float *row_sums
    cdef IntegerWindow w
    find_window(&w.window, c, z, y)
    w.outputs = c.rings.channels * (1 if o.finish == TO_FLOATS else 4)
    w.multipliers, w.weights = c.weights, c.weights + 4 * w.outputs
    for k in range(w.outputs):
        w.starts[k] = <int32_t>c.constants[o.first_bias + k]
    # What ZERO_BYTE adds to the sums is taken off beforehand.
    for row in range(w.window.count):
        row_sums = c.weights + (1 + w.window.taps[row]) * w.outputs
        for k in range(w.outputs):
            w.starts[k] -= ZERO_BYTE * integer_at(row_sums + k)
    if o.columns:
        convolve_integer_row(c, &w, 3, at_once)
    else:
        convolve_integer_row(c, &w, 1, at_once)
    put_rims(c, z, y, ZERO if o.finish == TO_FLOATS else from_bits(ZERO_QUAD))


cdef api void layer_convolve_integers(const Call *c, int z, int y) noexcept nogil:
    convolve_integers(c, z, y, False)


cdef api void layer_convolve_integers_by_dot_product(const Call *c, int z, int y) noexcept nogil:
    """The same, for a processor that has an instruction for the dot product of bytes."""
    if WIDTH == 16 or not ZERO_BYTE:
        convolve_integers(c, z, y, True)
    else:
        layer_convolve_integers(c, z, y)


cdef inline void interleave(Writes out, Reads even, Reads odd, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(n):
        out[2 * x], out[2 * x + 1] = even[x], odd[x]


cdef api void layer_unfold_integers(const Call *c, int z, int y) noexcept nogil:
    """The inverse of `fold`, plus the second input."""
    cdef const Ring *s = c.rings
    # Whole pairs; a sample too many lands on the rim.
    cdef int64_t first = s.x0 // 2, pairs = (s.x1 + 1) // 2 - first, quad, x
    for quad in range(s.channels):
        out, x = result_line(c, quad, z, y), 0
        u = ring_row(c, 1, z, y // 2) + (4 * quad + 2 * (y % 2)) * s[1].line + first
        interleave(out - s.x0 % 2, u, u + s[1].line, pairs)
        skip = ring_row(c, 2, z, y) + quad * s[2].line + s.x0
        while x < whole_vectors(c):
            store_signed(out + x, added_bytes(load_signed(out + x), load_signed(skip + x)))
            x += WIDTH
    put_rims(c, z, y, from_bits(ZERO_QUAD))
