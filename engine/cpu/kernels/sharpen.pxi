# Row kernels of the `limited` scheme of _sharpen.py.
#
#   fab_diffusivity:  g(Σ max((u_ahead - u) (u - u_behind), 0)), over the axes and the channels
#   fab_limits:       the result of the forward flows, and the shares of the backward ones that fit
#   fab_correct:      that result, plus each backward flow times the share that both its ends allow
#
# With a mask, the diffusivity has a second channel that passes the mask on.

ctypedef struct FabGradient:
    # The scales of the differences, and the parameters of the diffusivity.
    Axes scale
    float a, b


cdef inline void nonstandard_row(
    Writes z, Star image, Star mask, Axes k, bint volume, bint masked, bint add, Py_ssize_t n
) noexcept nogil:
    cdef Cross u
    cdef float total
    cdef Py_ssize_t i
    for i in range(n):
        u = cross_at(image, mask, i, volume, masked)
        total = (
            one_sided_product(u.west, u.centre, u.east, k.inner)
            + one_sided_product(u.north, u.centre, u.south, k.outer)
        )
        if volume:
            total = total + one_sided_product(u.front, u.centre, u.back, k.middle)
        z[i] = z[i] + total if add else total


cdef void fab_diffusivity(const Row *r) noexcept nogil:
    cdef float *z = here(r, r.out, 0)
    cdef Star u = star(r, r.a, 0)
    cdef FabGradient k = (<const FabGradient *>r.constants)[0]
    cdef Py_ssize_t channel
    if r.out.node.channels == 2:
        fill(z, ZERO, r.count)
        memcpy(here(r, r.out, 1), here(r, r.b, 0), r.count * sizeof(float))
        for channel in range(r.a.node.channels):
            u = star(r, r.a, channel)
            nonstandard_row(z, u, star(r, r.b, 0), k.scale, True, True, True, r.count)
    else:
        if r.volume:
            nonstandard_row(z, u, u, k.scale, True, False, False, r.count)
        else:
            nonstandard_row(z, u, u, k.scale, False, False, False, r.count)
        for channel in range(1, r.a.node.channels):
            u = star(r, r.a, channel)
            nonstandard_row(z, u, u, k.scale, True, False, True, r.count)
    fab_in_place(z, r.option, k.a, k.b, r.count)


ctypedef struct Flows:
    # The forward flow into a pixel, and the positive and the negative backward flow.
    float forward, gain, loss


cdef inline Flows link_flows(float weight, float difference) noexcept nogil:
    cdef float backward = smaller(weight, ZERO) * difference
    return Flows(larger(weight, ZERO) * difference, larger(backward, ZERO), smaller(backward, ZERO))


cdef inline Flows add_flows(Flows a, Flows b) noexcept nogil:
    return Flows(a.forward + b.forward, a.gain + b.gain, a.loss + b.loss)


cdef inline Flows axis_flows(
    float u, float g, float u_low, float g_low, float u_high, float g_high, float k
) noexcept nogil:
    return add_flows(
        link_flows((g + g_low) * k, u_low - u), link_flows((g + g_high) * k, u_high - u)
    )


cdef inline void limits_row(
    Writes forward, Writes rise, Writes fall, Star image, Star g, Star mask, Axes k, bint volume,
    bint masked, Py_ssize_t n,
) noexcept nogil:
    """The result of the forward flows, and the shares R⁺ and R⁻ of the backward ones that fit."""
    cdef float c, gc, v
    cdef Cross u
    cdef Flows f
    cdef Py_ssize_t i
    for i in range(n):
        u = cross_at(image, mask, i, volume, masked)
        c, gc = u.centre, g.centre[i]
        f = add_flows(
            axis_flows(c, gc, u.west, g.centre[i - 1], u.east, g.centre[i + 1], k.inner),
            axis_flows(c, gc, u.north, g.north[i], u.south, g.south[i], k.outer),
        )
        if volume:
            f = add_flows(f, axis_flows(c, gc, u.front, g.front[i], u.back, g.back[i], k.middle))
        v = c + f.forward
        forward[i] = v
        rise[i] = allowance(highest(u, volume) - v, f.gain)
        fall[i] = allowance(v - lowest(u, volume), -f.loss)


cdef void fab_limits(const Row *r) noexcept nogil:
    cdef Star g = star(r, r.b, 0), mask = star(r, r.b, r.b.node.channels - 1), u
    cdef Py_ssize_t channel, p = r.out.channel_stride
    cdef float *out
    for channel in range(r.a.node.channels):
        u, out = star(r, r.a, channel), here(r, r.out, 3 * channel)
        if r.b.node.channels == 2:
            limits_row(out, out + p, out + 2 * p, u, g, mask, axes_of(r), True, True, r.count)
        elif r.volume:
            limits_row(out, out + p, out + 2 * p, u, g, g, axes_of(r), True, False, r.count)
        else:
            limits_row(out, out + p, out + 2 * p, u, g, g, axes_of(r), False, False, r.count)


ctypedef struct Site:
    float u, g, rise, fall


cdef inline float limited_flow(Site own, Site other, float k) noexcept nogil:
    cdef float backward = smaller((own.g + other.g) * k, ZERO) * (other.u - own.u)
    cdef float inward = smaller(own.rise, other.fall), outward = smaller(own.fall, other.rise)
    return backward * (inward if backward > ZERO else outward)


cdef inline void correct_row(
    Writes out, Reads forward, Star image, Star g, Star up, Star down, Star mask, Axes k,
    bint volume, bint masked, Py_ssize_t n,
) noexcept nogil:
    cdef Cross u
    cdef Site own
    cdef float total
    cdef Py_ssize_t i, w, e
    for i in range(n):
        u, w, e = cross_at(image, mask, i, volume, masked), i - 1, i + 1
        own = Site(u.centre, g.centre[i], up.centre[i], down.centre[i])
        total = (
            limited_flow(own, Site(u.west, g.centre[w], up.centre[w], down.centre[w]), k.inner)
            + limited_flow(own, Site(u.east, g.centre[e], up.centre[e], down.centre[e]), k.inner)
        ) + (
            limited_flow(own, Site(u.north, g.north[i], up.north[i], down.north[i]), k.outer)
            + limited_flow(own, Site(u.south, g.south[i], up.south[i], down.south[i]), k.outer)
        )
        if volume:
            total = total + (
                limited_flow(own, Site(u.front, g.front[i], up.front[i], down.front[i]), k.middle)
                + limited_flow(own, Site(u.back, g.back[i], up.back[i], down.back[i]), k.middle)
            )
        # The clamp only takes off rounding errors.
        out[i] = clamp(forward[i] + total, lowest(u, volume), highest(u, volume))


cdef void fab_correct(const Row *r) noexcept nogil:
    cdef Star g = star(r, r.b, 0), mask = star(r, r.b, r.b.node.channels - 1), u, up, down
    cdef Py_ssize_t channel
    cdef const float *forward
    cdef float *out
    for channel in range(r.out.node.channels):
        u, out, forward = star(r, r.a, channel), here(r, r.out, channel), here(r, r.c, 3 * channel)
        up, down = star(r, r.c, 3 * channel + 1), star(r, r.c, 3 * channel + 2)
        if r.b.node.channels == 2:
            correct_row(out, forward, u, g, up, down, mask, axes_of(r), True, True, r.count)
        elif r.volume:
            correct_row(out, forward, u, g, up, down, g, axes_of(r), True, False, r.count)
        else:
            correct_row(out, forward, u, g, up, down, g, axes_of(r), False, False, r.count)
