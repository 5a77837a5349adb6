cdef extern from "formulas/local_contrast.h" nogil:
    enum: SIGN_TERM, FLUX_TERM, GAIN_TERM, WEIGHT_TERM
    ctypedef struct Approach:
        pass
    ctypedef struct Window:
        float chords, parameter
    ctypedef struct Chord:
        float outer, middle, half_width
        float weights[1]
    float approached(float v, float total, Approach)
    float direct_base(float difference)
    float mirror_base(float v, float other)
    float window_term(float v, float other, float w, int term, float k)


cdef enum:
    BLOCK = 4 * LANES


cdef inline void normalise_row(
    Writes v, Reads u, float black, float white, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        v[i] = scaled(u[i], black, white)


cdef api void normalise(const Row *r) noexcept nogil:
    normalise_row(here(r, r.out, 0), here(r, r.a, 0), r.constants[0], r.constants[1], r.count)


cdef inline void approach_row(
    Writes out, Reads v, Reads total, Approach k, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = approached(v[i], total[i], k)


cdef api void approach(const Row *r) noexcept nogil:
    cdef Approach k = (<const Approach *>r.constants)[0]
    approach_row(here(r, r.out, 0), here(r, r.a, 0), here(r, r.b, 0), k, r.count)


cdef inline void add_flux(
    Writes total, Reads v, Reads other, Reads mask, float weight, int order, bint masked
) noexcept nogil:
    cdef float direct[BLOCK]
    cdef float mirror[BLOCK]
    cdef float direct2[BLOCK]
    cdef float mirror2[BLOCK]
    cdef int j, _
    for j in range(BLOCK):
        direct[j], mirror[j] = direct_base(other[j] - v[j]), mirror_base(v[j], other[j])
        direct2[j], mirror2[j] = direct[j] * direct[j], mirror[j] * mirror[j]
    for _ in range(1, order):
        for j in range(BLOCK):
            direct[j], mirror[j] = direct[j] * direct2[j], mirror[j] * mirror2[j]
    for j in range(BLOCK):
        total[j] = total[j] + (weight * mask[j] if masked else weight) * (direct[j] - mirror[j])


cdef inline void add_chord(
    Writes total, Reads v, Reads other, Reads mask, Reads weights, Py_ssize_t taps, int term,
    float parameter, bint masked,
) noexcept nogil:
    """One row of the window. Summing it apart keeps the rounding of a large window small."""
    cdef float part[BLOCK]
    cdef float w
    cdef Py_ssize_t tap, j
    fill(part, ZERO, BLOCK)
    for tap in range(taps):
        if term == FLUX_TERM:
            add_flux(part, v, other + tap, mask + tap, weights[tap], <int>parameter, masked)
            continue
        for j in range(BLOCK):
            w = weights[tap] * mask[tap + j] if masked else weights[tap]
            part[j] = part[j] + window_term(v[j], other[tap + j], w, term, parameter)
    for j in range(BLOCK):
        total[j] = total[j] + part[j]


cdef inline void sum_window(const Row *r, int term, bint masked) noexcept nogil:
    cdef Py_ssize_t block, start, outer, middle, half, _row
    cdef float total[BLOCK]
    cdef const Window *window = <const Window *>r.constants
    cdef const Chord *chord
    cdef const float *weights
    cdef const float *v
    cdef const float *other
    cdef const float *mask
    for block in range((r.count + BLOCK - 1) // BLOCK):
        start = block * BLOCK
        chord, v = <const Chord *>(window + 1), here(r, r.a, 0) + start
        fill(total, ZERO, BLOCK)
        for _row in range(<Py_ssize_t>window.chords):
            outer, middle = <Py_ssize_t>chord.outer, <Py_ssize_t>chord.middle
            half, weights = <Py_ssize_t>chord.half_width, <const float *>chord.weights
            other = near(r, r.a, 0, outer, middle) + start - half
            mask = near(r, r.b if masked else r.a, 0, outer, middle) + start - half
            add_chord(total, v, other, mask, weights, 2 * half + 1, term, window.parameter, masked)
            chord = <const Chord *>(weights + 2 * half + 1)
        memcpy(
            here(r, r.out, 0) + start, total,
            min(<Py_ssize_t>BLOCK, r.count - start) * sizeof(float)
        )


cdef inline void sum_any_term(const Row *r, bint masked) noexcept nogil:
    if r.option == SIGN_TERM:
        sum_window(r, SIGN_TERM, masked)
    elif r.option == GAIN_TERM:
        sum_window(r, GAIN_TERM, masked)
    elif r.option == FLUX_TERM:
        sum_window(r, FLUX_TERM, masked)
    elif masked:
        sum_window(r, WEIGHT_TERM, True)


cdef api void window_sum(const Row *r) noexcept nogil:
    sum_any_term(r, False)


cdef api void masked_window_sum(const Row *r) noexcept nogil:
    sum_any_term(r, True)
