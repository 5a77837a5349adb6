# Flux-corrected transport on the cells of _diffuse_tensor.pxi. A cell pulls its pixels by amounts
# that sum to 0, so scaling them all by one share keeps the mean. The share is the largest that
# lets none of its pixels leave the range of its own neighbours.

cdef inline void widen_range(
    Writes top, Writes low, Reads u, Reads mask, Reads centre, bint masked, Py_ssize_t n
) noexcept nogil:
    cdef float west, middle, east
    cdef Py_ssize_t x
    for x in range(n):
        west = neighbour(u, mask, x - 1, centre[x], masked)
        middle = neighbour(u, mask, x, centre[x], masked)
        east = neighbour(u, mask, x + 1, centre[x], masked)
        top[x] = larger(top[x], larger(larger(west, east), middle))
        low[x] = smaller(low[x], smaller(smaller(west, east), middle))


cdef inline float one_way(
    const float *north, const float *south, Py_ssize_t p, float sign
) noexcept nogil:
    """The part of `pull_of_layer` that has this sign."""
    return (
        (larger(sign * north[3 * p], ZERO) + larger(sign * north[2 * p + 1], ZERO))
        + (larger(sign * south[p], ZERO) + larger(sign * south[1], ZERO))
    )


cdef inline void range_limits_row(
    Writes rise, Writes fall, Reads u, Cell f, Py_ssize_t p, float step, bint volume, Py_ssize_t n
) noexcept nogil:
    cdef float up, down
    cdef Py_ssize_t x
    for x in range(n):
        up, down = one_way(f.r01 + x, f.r11 + x, p, -ONE), one_way(f.r01 + x, f.r11 + x, p, ONE)
        if volume:
            up = up + one_way(f.r00 + 4 * p + x, f.r10 + 4 * p + x, p, -ONE)
            down = down + one_way(f.r00 + 4 * p + x, f.r10 + 4 * p + x, p, ONE)
        # A thousandth of the room is left for rounding.
        rise[x] = allowance(<float>0.999 * (rise[x] - u[x]), step * up)
        fall[x] = allowance(<float>0.999 * (u[x] - fall[x]), step * down)


cdef void range_limits(const Row *r) noexcept nogil:
    """For each channel, the share of its gains and of its losses that a pixel has room for.

    The option says that the third input is a mask.
    """
    cdef const float *row
    cdef const float *mask
    cdef Py_ssize_t p = r.b.channel_stride, channel, outer, middle
    cdef float *rise
    cdef float *fall
    cdef float step
    cdef const float *u
    for channel in range(r.a.node.channels):
        rise, fall = here(r, r.out, 2 * channel), here(r, r.out, 2 * channel + 1)
        u, step = here(r, r.a, channel), r.constants[channel]
        memcpy(rise, u, r.count * sizeof(float))
        memcpy(fall, u, r.count * sizeof(float))
        for outer in range(-1, 2):
            for middle in range(-r.volume, r.volume + 1):
                row, mask = near(r, r.a, channel, outer, middle), near(r, r.c, 0, outer, middle)
                if r.option:
                    widen_range(rise, fall, row, mask, u, True, r.count)
                else:
                    widen_range(rise, fall, row, row, u, False, r.count)
        if r.volume:
            range_limits_row(
                rise, fall, u, cells_of_pixel(r, r.b, 8 * channel), p, step, True, r.count
            )
        else:
            range_limits_row(
                rise, fall, u, cells_of_pixel(r, r.b, 4 * channel), p, step, False, r.count
            )


cdef inline void lower_share(
    Writes share, Reads pull, Reads rise, Reads fall, Py_ssize_t n
) noexcept nogil:
    cdef float own, up, down
    cdef Py_ssize_t x
    for x in range(n):
        up, down = rise[x], fall[x]
        own = up if pull[x] < ZERO else down
        share[x] = smaller(share[x], ONE if pull[x] == ZERO else own)


cdef void limited_flux(const Row *r) noexcept nogil:
    """The pulls of each cell, times the least share that its pixels allow."""
    cdef Py_ssize_t pixels = 8 if r.volume else 4, channel, pixel, x
    cdef const float *rise
    cdef const float *pull
    cdef float *share
    cdef float *out
    for channel in range(r.out.node.channels // pixels):
        share = here(r, r.out, pixels * channel + pixels - 1)  # Until it gets the last pull.
        for x in range(r.count):
            share[x] = ONE
        for pixel in range(pixels):
            rise = near(r, r.a, 2 * channel, pixel // 2 % 2 - 1, pixel // 4 - 1) + pixel % 2 - 1
            pull = here(r, r.b, pixels * channel + pixel)
            lower_share(share, pull, rise, rise + r.a.channel_stride, r.count)
        for pixel in range(pixels):
            out = here(r, r.out, pixels * channel + pixel)
            pull = here(r, r.b, pixels * channel + pixel)
            for x in range(r.count):
                out[x] = share[x] * pull[x]
