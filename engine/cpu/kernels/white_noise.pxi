cdef extern from "formulas/white_noise.h" nogil:
    float featureless_at(Star, Py_ssize_t, float black, float white)
    float detail_at(Star, const float *excluded, Py_ssize_t, float beside, float centre)


cdef inline void slice_row(Writes out, const Row *r, int channel, bint detail) noexcept nogil:
    cdef Star u = star(r, r.a, channel)
    cdef const float *excluded = here(r, r.b, channel)
    cdef float a = r.constants[0], b = r.constants[1]
    if r.volume:  # Its slices have the middle and the inner axis.
        u.north, u.south = u.front, u.back
    for x in range(r.count):
        out[x] = detail_at(u, excluded, x, a, b) if detail else featureless_at(u, x, a, b)


cdef api void featureless(const Row *r) noexcept nogil:
    for channel in range(r.out.node.channels):
        slice_row(here(r, r.out, channel), r, channel, False)


cdef api void finest_detail(const Row *r) noexcept nogil:
    for channel in range(r.out.node.channels):
        slice_row(here(r, r.out, channel), r, channel, True)
