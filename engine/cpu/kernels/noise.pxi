# Kernels of the noise estimate in _noise.py.

ctypedef struct Extremes:
    float low, high


cdef inline void featureless_row(Writes out, Star u, Extremes k, Py_ssize_t n) noexcept nogil:
    cdef float top, low, found
    cdef Cross around
    cdef Py_ssize_t x
    for x in range(n):
        around = cross_at(u, u, x, False, False)
        top = larger(highest(around, False), larger(u.north[x - 1], u.north[x + 1]))
        top = larger(top, larger(u.south[x - 1], u.south[x + 1]))
        low = smaller(lowest(around, False), smaller(u.north[x - 1], u.north[x + 1]))
        low = smaller(low, smaller(u.south[x - 1], u.south[x + 1]))
        found = ONE if top == low else ZERO
        found = ONE if u.centre[x] <= k.low else found
        out[x] = ONE if u.centre[x] >= k.high else found


cdef inline Star in_plane(const Row *r, const Ring *ring, Py_ssize_t channel) noexcept nogil:
    """The neighbours within a slice: those of a volume are on its middle and inner axis."""
    cdef Star u = star(r, ring, channel)
    if r.volume:
        u.north, u.south = u.front, u.back
    return u


cdef void featureless(const Row *r) noexcept nogil:
    """1 where a channel is clipped, or constant on 3 by 3 pixels."""
    cdef Extremes ends = (<const Extremes *>r.constants)[0]
    cdef Py_ssize_t channel
    for channel in range(r.a.node.channels):
        featureless_row(here(r, r.out, channel), in_plane(r, r.a, channel), ends, r.count)


ctypedef struct RowWeights:
    float beside, centre


cdef inline float curvature(const float *u) noexcept nogil:
    return ((u - 1)[0] - u[0]) + (u[1] - u[0])


cdef inline void detail_row(
    Writes out, Star u, Reads excluded, RowWeights k, Py_ssize_t n
) noexcept nogil:
    cdef float detail
    cdef Py_ssize_t x
    for x in range(n):
        detail = k.beside * (curvature(u.north + x) + curvature(u.south + x))
        detail = fabsf(detail + k.centre * curvature(u.centre + x))
        out[x] = -ONE if excluded[x] > ZERO else detail


cdef void finest_detail(const Row *r) noexcept nogil:
    """|[1, -2, 1] ⊗ [1, -2, 1] u| with weights on the rows; -1 where the second input is over 0."""
    cdef RowWeights k = (<const RowWeights *>r.constants)[0]
    cdef Py_ssize_t channel
    for channel in range(r.out.node.channels):
        detail_row(
            here(r, r.out, channel), in_plane(r, r.a, channel), here(r, r.b, channel), k, r.count
        )
