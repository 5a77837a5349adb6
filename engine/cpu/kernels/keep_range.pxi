cdef extern from "formulas/keep_range.h" nogil:
    void widen(float *low, float *top, Reads u, Reads mask, Py_ssize_t, float centre, bint masked)
    float share_that_fits(Pulls, float sign, float room, float step, bint volume)
    float lowered(float share, float pull, float rise, float fall)


cdef inline void widen_row(
    Writes top, Writes low, Reads u, Reads mask, Reads centre, bint masked, Py_ssize_t n
) noexcept nogil:
    for x in range(n):
        widen(low + x, top + x, u, mask, x, centre[x], masked)


cdef inline void range_limits_row(
    Writes rise, Writes fall, Reads u, const Row *r, Py_ssize_t channel, bint volume
) noexcept nogil:
    cdef Cell cells = four_rows(r, r.b, (8 if volume else 4) * channel, 0, 1)
    cdef Py_ssize_t p = r.b.channel_stride
    cdef float step = r.constants[channel]
    for x in range(r.count):
        pulls = pulls_on_pixel(cells, p, x, volume)
        rise[x] = share_that_fits(pulls, -ONE, rise[x] - u[x], step, volume)
        fall[x] = share_that_fits(pulls, ONE, u[x] - fall[x], step, volume)


cdef api void range_limits(const Row *r) noexcept nogil:
    """For each channel, the share of its gains and of its losses that a pixel has room for.

    The option says that the third input is a mask.
    """
    cdef Py_ssize_t outer, middle
    for channel in range(r.a.node.channels):
        rise, fall = here(r, r.out, 2 * channel), here(r, r.out, 2 * channel + 1)
        u = here(r, r.a, channel)
        memcpy(rise, u, r.count * sizeof(float))
        memcpy(fall, u, r.count * sizeof(float))
        for outer in range(-1, 2):
            for middle in range(-r.volume, r.volume + 1):
                row, mask = near(r, r.a, channel, outer, middle), near(r, r.c, 0, outer, middle)
                if r.option:
                    widen_row(rise, fall, row, mask, u, True, r.count)
                else:
                    widen_row(rise, fall, row, row, u, False, r.count)
        if r.volume:
            range_limits_row(rise, fall, u, r, channel, True)
        else:
            range_limits_row(rise, fall, u, r, channel, False)


cdef inline void lower_share(
    Writes share, Reads pull, Reads rise, Reads fall, Py_ssize_t n
) noexcept nogil:
    for x in range(n):
        share[x] = lowered(share[x], pull[x], rise[x], fall[x])


cdef api void limited_flux(const Row *r) noexcept nogil:
    """The pulls of each cell, times the least share that its pixels allow."""
    cdef Py_ssize_t pixels = 8 if r.volume else 4, channel, pixel
    for channel in range(r.out.node.channels // pixels):
        share = here(r, r.out, pixels * channel + pixels - 1)  # Until it gets the last pull.
        fill(share, ONE, r.count)
        for pixel in range(pixels):
            rise = near(r, r.a, 2 * channel, pixel // 2 % 2 - 1, pixel // 4 - 1) + pixel % 2 - 1
            pull = here(r, r.b, pixels * channel + pixel)
            lower_share(share, pull, rise, rise + r.a.channel_stride, r.count)
        for pixel in range(pixels):
            out = here(r, r.out, pixels * channel + pixel)
            pull = here(r, r.b, pixels * channel + pixel)
            for x in range(r.count):
                out[x] = share[x] * pull[x]


cdef api void limited_flow(const Row *r) noexcept nogil:
    tensor_flow(r)
