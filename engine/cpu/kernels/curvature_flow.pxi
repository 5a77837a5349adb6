# A step of _curvature_flow.py: u += τ g Σ (u_i² u_jj + u_j² u_ii - 2 u_i u_j u_ij) / |∇u|², over
# the pairs of axes. Lengths are in units of the finest side.

ctypedef struct Motion:
    # 1/h along the outer, the middle and the inner axis.
    float outer, middle, inner
    # Half of 1 over the unit of slopes, and that unit squared over contrast².
    float half_scale, slowing, step


ctypedef struct Diagonals:
    # The rows that are off the centre on both the outer and the middle axis.
    const float *north_front
    const float *north_back
    const float *south_front
    const float *south_back


cdef inline Diagonals diagonals(const Row *r, const Ring *ring, Py_ssize_t channel) noexcept nogil:
    return Diagonals(
        near(r, ring, channel, -1, -1), near(r, ring, channel, -1, 1),
        near(r, ring, channel, 1, -1), near(r, ring, channel, 1, 1),
    )


cdef inline float twist(
    const float *a, const float *b, const float *c, const float *d
) noexcept nogil:
    """4 u_ij from the corners (-, -), (-, +), (+, -) and (+, +)."""
    return (a[0] - b[0]) + (d[0] - c[0])


cdef inline float all_count(
    const float *a, const float *b, const float *c, const float *d
) noexcept nogil:
    return (a[0] * b[0]) * (c[0] * d[0])


cdef inline float sideways(
    const float *low, const float *high, const float *low_mask, const float *high_mask, bint masked
) noexcept nogil:
    """The twist between the inner axis and another; 0 if a corner is masked."""
    cdef float found = twist(low - 1, low + 1, high - 1, high + 1)
    if masked:
        found = found * all_count(low_mask - 1, low_mask + 1, high_mask - 1, high_mask + 1)
    return found


cdef inline void curvature_row(
    Writes out, Star image, Diagonals far, Star m, Diagonals far_mask, Motion k, bint volume,
    bint masked, Py_ssize_t n,
) noexcept nogil:
    cdef float o, i, d, oo, ii, dd, od, total, square
    cdef Cross u
    cdef Py_ssize_t x
    for x in range(n):
        u = cross_at(image, m, x, volume, masked)
        o, i = (u.south - u.north) * k.half_scale, (u.east - u.west) * k.half_scale
        o, i = o * k.outer, i * k.inner
        oo = ((u.south - u.centre) + (u.north - u.centre)) * (k.outer * k.outer)
        ii = ((u.east - u.centre) + (u.west - u.centre)) * (k.inner * k.inner)
        square = o * o + i * i
        total = ((o * o) * ii + (i * i) * oo) - (o * i) * (HALF * k.outer * k.inner) * sideways(
            image.north + x, image.south + x, m.north + x, m.south + x, masked
        )
        if volume:
            d = ((u.back - u.front) * k.half_scale) * k.middle
            dd = ((u.back - u.centre) + (u.front - u.centre)) * (k.middle * k.middle)
            od = twist(
                far.north_front + x, far.north_back + x, far.south_front + x, far.south_back + x
            )
            if masked:
                od = od * all_count(
                    far_mask.north_front + x, far_mask.north_back + x, far_mask.south_front + x,
                    far_mask.south_back + x,
                )
            total = total + ((d * d) * (oo + ii) + square * dd)
            total = total - (o * d) * (HALF * k.outer * k.middle) * od
            total = total - (d * i) * (HALF * k.middle * k.inner) * sideways(
                image.front + x, image.back + x, m.front + x, m.back + x, masked
            )
            square = square + d * d
        total = u.centre + k.step * (total / (square * (ONE + square * k.slowing)))
        out[x] = total if square > <float>1e-20 else u.centre


cdef inline void move_outlines(const Row *r, bint volume, bint masked) noexcept nogil:
    cdef Py_ssize_t channel
    for channel in range(r.out.node.channels):
        curvature_row(
            here(r, r.out, channel), star(r, r.a, channel), diagonals(r, r.a, channel),
            star(r, r.b, 0), diagonals(r, r.b, 0), (<const Motion *>r.constants)[0], volume,
            masked, r.count,
        )


cdef void curvature_step(const Row *r) noexcept nogil:
    if r.volume:
        move_outlines(r, True, False)
    else:
        move_outlines(r, False, False)


cdef void masked_curvature_step(const Row *r) noexcept nogil:
    if r.volume:
        move_outlines(r, True, True)
    else:
        move_outlines(r, False, True)
