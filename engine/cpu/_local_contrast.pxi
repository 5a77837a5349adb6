# Row kernels of _local_contrast.py.

cdef enum:
    SIGN_TERM, FLUX_TERM, GAIN_TERM


cdef enum:
    BLOCK = 4 * LANES


cdef inline float scaled(float u, float black, float white) noexcept nogil:
    return clamp((u - black) / (white - black), ZERO, ONE)


cdef inline void normalise_row(
    Writes v, Reads u, float black, float white, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        v[i] = scaled(u[i], black, white)


cdef void normalise(const Row *r) noexcept nogil:
    normalise_row(here(r, r.out, 0), here(r, r.a, 0), r.k[0], r.k[1], r.count)


cdef inline void approach_row(
    Writes out, Reads v, Reads total, Reads k, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = clamp(k[0] * v[i] + (k[1] * total[i] + k[2]), k[3], k[4])


cdef void approach(const Row *r) noexcept nogil:
    approach_row(here(r, r.out, 0), here(r, r.a, 0), here(r, r.b, 0), r.k, r.count)


cdef inline void add_flux(
    Writes total, Reads v, Reads other, float weight, int order
) noexcept nogil:
    """weight (Φ(v_j - v) - Φ(v_j + v)) / n, where Φ(s) = n (s ∓ 1)^(2n - 1) and Φ(0) = 0."""
    cdef float direct[BLOCK]
    cdef float mirror[BLOCK]
    cdef float direct2[BLOCK]
    cdef float mirror2[BLOCK]
    cdef float d
    cdef int j, _
    for j in range(BLOCK):
        d = other[j] - v[j]
        direct[j] = d - ((ONE if d > ZERO else ZERO) - (ONE if d < ZERO else ZERO))
        mirror[j] = (other[j] + v[j]) - ONE
        direct2[j], mirror2[j] = direct[j] * direct[j], mirror[j] * mirror[j]
    for _ in range(1, order):
        for j in range(BLOCK):
            direct[j], mirror[j] = direct[j] * direct2[j], mirror[j] * mirror2[j]
    for j in range(BLOCK):
        total[j] = total[j] + weight * (direct[j] - mirror[j])


cdef inline void add_chord(
    Writes total, Reads v, Reads other, Reads weights, Py_ssize_t taps, int term, float parameter
) noexcept nogil:
    """One row of the window. Summing it apart keeps the rounding of a large window small."""
    cdef float part[BLOCK]
    cdef float w, a, b
    cdef Py_ssize_t tap, j
    fill(part, ZERO, BLOCK)
    for tap in range(taps):
        w = weights[tap]
        if term == FLUX_TERM:
            add_flux(part, v, other + tap, w, <int>parameter)
            continue
        for j in range(BLOCK):
            a, b = v[j], other[tap + j]
            if term == SIGN_TERM:
                part[j] = part[j] + ((w if a > b else ZERO) - (w if a < b else ZERO))
            else:
                part[j] = part[j] + w * clamp(parameter * (a - b), -a, ONE - a)
    for j in range(BLOCK):
        total[j] = total[j] + part[j]


cdef void window_sum(const Row *r) noexcept nogil:
    """The constants are the half-height, a parameter, and each row's half-width and weights."""
    cdef Py_ssize_t height = <Py_ssize_t>r.k[0], block, start, dy, half
    cdef float total[BLOCK]
    cdef const float *k
    cdef const float *v
    cdef const float *other
    for block in range((r.count + BLOCK - 1) // BLOCK):
        start = block * BLOCK
        k, v = r.k + 2, here(r, r.a, 0) + start
        fill(total, ZERO, BLOCK)
        for dy in range(-height, height + 1):
            half = <Py_ssize_t>k[0]
            other = near(r, r.a, 0, dy, 0) + start - half
            if r.option == SIGN_TERM:
                add_chord(total, v, other, k + 1, 2 * half + 1, SIGN_TERM, ZERO)
            elif r.option == GAIN_TERM:
                add_chord(total, v, other, k + 1, 2 * half + 1, GAIN_TERM, r.k[1])
            else:
                add_chord(total, v, other, k + 1, 2 * half + 1, FLUX_TERM, r.k[1])
            k += 2 * half + 2
        memcpy(
            here(r, r.out, 0) + start, total,
            min(<Py_ssize_t>BLOCK, r.count - start) * sizeof(float)
        )
