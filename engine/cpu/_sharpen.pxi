# Row kernels of the `limited` scheme of _sharpen.py.

cdef inline void nonstandard_row(
    Writes z, Star u, Reads k, bint volume, bint add, Py_ssize_t n
) noexcept nogil:
    cdef float c, total
    cdef Py_ssize_t i
    for i in range(n):
        c = u.centre[i]
        total = (
            one_sided_product(u.centre[i - 1], c, u.centre[i + 1], k[2])
            + one_sided_product(u.north[i], c, u.south[i], k[0])
        )
        if volume:
            total = total + one_sided_product(u.front[i], c, u.back[i], k[1])
        z[i] = z[i] + total if add else total


cdef inline void fab_function_row(
    floating *z, int kind, floating a, floating b, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        z[i] = fab_function(z[i], kind, a, b)


cdef void fab_in_place(floating *z, int kind, floating a, floating b, Py_ssize_t n) noexcept nogil:
    if kind == FAB_TYPE1:
        fab_function_row(z, FAB_TYPE1, a, b, n)
    elif kind == FAB_TYPE2:
        fab_function_row(z, FAB_TYPE2, a, b, n)
    elif kind == FAB_TYPE3:
        fab_function_row(z, FAB_TYPE3, a, b, n)
    else:
        fab_function_row(z, FAB_GILBOA, a, b, n)


cdef void fab_diffusivity(const Row *r) noexcept nogil:
    cdef float *z = here(r, r.out, 0)
    cdef Py_ssize_t channel
    if r.volume:
        nonstandard_row(z, star(r, r.a, 0), r.k, True, False, r.count)
    else:
        nonstandard_row(z, star(r, r.a, 0), r.k, False, False, r.count)
    for channel in range(1, r.a.node.channels):
        nonstandard_row(z, star(r, r.a, channel), r.k, True, True, r.count)
    fab_in_place(z, r.option, <float>r.k[3], <float>r.k[4], r.count)


cdef inline float highest(Star u, Py_ssize_t i, bint volume) noexcept nogil:
    cdef float top = larger(
        larger(u.centre[i - 1], u.centre[i + 1]), larger(u.north[i], u.south[i])
    )
    if volume:
        top = larger(top, larger(u.front[i], u.back[i]))
    return larger(top, u.centre[i])


cdef inline float lowest(Star u, Py_ssize_t i, bint volume) noexcept nogil:
    cdef float low = smaller(
        smaller(u.centre[i - 1], u.centre[i + 1]), smaller(u.north[i], u.south[i])
    )
    if volume:
        low = smaller(low, smaller(u.front[i], u.back[i]))
    return smaller(low, u.centre[i])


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
    Writes forward, Writes rise, Writes fall, Star u, Star g, Reads k, bint volume, Py_ssize_t n
) noexcept nogil:
    """The result of the forward flows, and the shares R⁺ and R⁻ of the backward ones that fit."""
    cdef float c, gc, v
    cdef Flows f
    cdef Py_ssize_t i
    for i in range(n):
        c, gc = u.centre[i], g.centre[i]
        f = add_flows(
            axis_flows(
                c, gc, u.centre[i - 1], g.centre[i - 1], u.centre[i + 1], g.centre[i + 1], k[2]
            ),
            axis_flows(c, gc, u.north[i], g.north[i], u.south[i], g.south[i], k[0]),
        )
        if volume:
            f = add_flows(f, axis_flows(c, gc, u.front[i], g.front[i], u.back[i], g.back[i], k[1]))
        v = c + f.forward
        forward[i] = v
        rise[i] = allowance(highest(u, i, volume) - v, f.gain)
        fall[i] = allowance(v - lowest(u, i, volume), -f.loss)


cdef void fab_limits(const Row *r) noexcept nogil:
    cdef Star g = star(r, r.b, 0), u
    cdef Py_ssize_t channel, plane = r.out.channel_stride
    cdef float *out
    for channel in range(r.a.node.channels):
        u, out = star(r, r.a, channel), here(r, r.out, 3 * channel)
        if r.volume:
            limits_row(out, out + plane, out + 2 * plane, u, g, r.k, True, r.count)
        else:
            limits_row(out, out + plane, out + 2 * plane, u, g, r.k, False, r.count)


ctypedef struct Site:
    float u, g, rise, fall


cdef inline Site site(
    const float *u, const float *g, const float *rise, const float *fall, Py_ssize_t i
) noexcept nogil:
    return Site(u[i], g[i], rise[i], fall[i])


cdef inline float limited_flow(Site own, Site other, float k) noexcept nogil:
    cdef float backward = smaller((own.g + other.g) * k, ZERO) * (other.u - own.u)
    cdef float inward = smaller(own.rise, other.fall), outward = smaller(own.fall, other.rise)
    return backward * (inward if backward > ZERO else outward)


cdef inline void correct_row(
    Writes out, Reads forward, Star u, Star g, Star up, Star down, Reads k, bint volume,
    Py_ssize_t n,
) noexcept nogil:
    cdef Site own
    cdef float total
    cdef Py_ssize_t i
    for i in range(n):
        own = site(u.centre, g.centre, up.centre, down.centre, i)
        total = (
            limited_flow(own, site(u.centre, g.centre, up.centre, down.centre, i - 1), k[2])
            + limited_flow(own, site(u.centre, g.centre, up.centre, down.centre, i + 1), k[2])
        ) + (
            limited_flow(own, site(u.north, g.north, up.north, down.north, i), k[0])
            + limited_flow(own, site(u.south, g.south, up.south, down.south, i), k[0])
        )
        if volume:
            total = total + (
                limited_flow(own, site(u.front, g.front, up.front, down.front, i), k[1])
                + limited_flow(own, site(u.back, g.back, up.back, down.back, i), k[1])
            )
        # The clamp only takes off rounding errors.
        out[i] = clamp(forward[i] + total, lowest(u, i, volume), highest(u, i, volume))


cdef void fab_correct(const Row *r) noexcept nogil:
    cdef Star g = star(r, r.b, 0), u, up, down
    cdef Py_ssize_t channel
    cdef float *out
    for channel in range(r.out.node.channels):
        u, out = star(r, r.a, channel), here(r, r.out, channel)
        up, down = star(r, r.c, 3 * channel + 1), star(r, r.c, 3 * channel + 2)
        if r.volume:
            correct_row(out, here(r, r.c, 3 * channel), u, g, up, down, r.k, True, r.count)
        else:
            correct_row(out, here(r, r.c, 3 * channel), u, g, up, down, r.k, False, r.count)
