cdef extern from "formulas/curvature_flow.h" nogil:
    ctypedef struct Motion:
        pass
    float curvature_at(Star, Cell, Star, Cell, Py_ssize_t, Motion, bint volume, bint masked)


cdef inline void curvature_row(
    Writes out, const Row *r, Py_ssize_t channel, bint volume, bint masked
) noexcept nogil:
    cdef Star u = star(r, r.a, channel), mask = star(r, r.b, 0)
    cdef Cell off = four_rows(r, r.a, channel, -1, 1), off_mask = four_rows(r, r.b, 0, -1, 1)
    cdef Motion k = (<const Motion *>r.constants)[0]
    for x in range(r.count):
        out[x] = curvature_at(u, off, mask, off_mask, x, k, volume, masked)


cdef inline void move_outlines(const Row *r, bint volume, bint masked) noexcept nogil:
    for channel in range(r.out.node.channels):
        curvature_row(here(r, r.out, channel), r, channel, volume, masked)


cdef api void curvature_step(const Row *r) noexcept nogil:
    if r.volume:
        move_outlines(r, True, False)
    else:
        move_outlines(r, False, False)


cdef api void masked_curvature_step(const Row *r) noexcept nogil:
    if r.volume:
        move_outlines(r, True, True)
    else:
        move_outlines(r, False, True)
