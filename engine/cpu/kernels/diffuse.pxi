# Row kernels of _diffuse.py.
#
#   diffusivity:  g(Σ |∇u|²) over the channels, from central differences; -2 at a masked pixel
#   flow:         u + Σ_j τ / 2h² (g + g_j) (u_j - u), over the two neighbours along each axis

cdef enum:
    PERONA_MALIK, EXPONENTIAL, WEICKERT, CHARBONNIER, TUKEY, LINEAR, POWER, MAGNITUDE


ctypedef struct Gradient:
    # The scales of the central differences, and the exponent of POWER.
    Axes scale
    float exponent


cdef inline float scalar_function(float z, int kind, float exponent) noexcept nogil:
    if kind == PERONA_MALIK:
        return ONE / (ONE + z)
    if kind == EXPONENTIAL:
        return decay32(z)
    if kind == WEICKERT:
        return ONE - decay32(<float>3.31488 / ((z * z) * (z * z)))
    if kind == CHARBONNIER:
        return ONE / sqrtf(ONE + z)
    if kind == TUKEY:
        z = larger(ONE - z, ZERO)
        return z * z
    if kind == POWER:
        return decay32(exponent * logarithm(ONE + z))
    if kind == MAGNITUDE:
        return sqrtf(z) if z > ZERO else -ONE
    return ONE


cdef inline void apply_function(Writes g, int kind, float exponent, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        g[i] = scalar_function(g[i], kind, exponent)


cdef void function_in_place(const Row *r, float *g) noexcept nogil:
    """The choice is made here, so that each loop is compiled for one diffusivity."""
    if r.option == PERONA_MALIK:
        apply_function(g, PERONA_MALIK, ZERO, r.count)
    elif r.option == EXPONENTIAL:
        apply_function(g, EXPONENTIAL, ZERO, r.count)
    elif r.option == WEICKERT:
        apply_function(g, WEICKERT, ZERO, r.count)
    elif r.option == CHARBONNIER:
        apply_function(g, CHARBONNIER, ZERO, r.count)
    elif r.option == TUKEY:
        apply_function(g, TUKEY, ZERO, r.count)
    elif r.option == POWER:
        apply_function(g, POWER, (<const Gradient *>r.constants).exponent, r.count)
    elif r.option == MAGNITUDE:
        apply_function(g, MAGNITUDE, ZERO, r.count)
    else:
        apply_function(g, LINEAR, ZERO, r.count)


cdef inline float central(
    const float *low, const float *high, const float *low_mask, const float *high_mask,
    float centre, float scale, bint masked,
) noexcept nogil:
    """A squared central difference; the centre stands in for a masked neighbour."""
    cdef float a = low[0], b = high[0]
    if masked:
        a = a if low_mask[0] > ZERO else centre
        b = b if high_mask[0] > ZERO else centre
    a = (b - a) * scale
    return a * a


cdef inline void gradient_row(
    Writes out, Star u, Star m, Axes k, bint volume, bint masked, bint add, bint perona_malik,
    Py_ssize_t n,
) noexcept nogil:
    cdef float z, c
    cdef Py_ssize_t i
    for i in range(n):
        c = u.centre[i]
        z = central(
            u.centre + i - 1, u.centre + i + 1, m.centre + i - 1, m.centre + i + 1, c, k.inner,
            masked,
        )
        z = z + central(u.north + i, u.south + i, m.north + i, m.south + i, c, k.outer, masked)
        if volume:
            z = z + central(u.front + i, u.back + i, m.front + i, m.back + i, c, k.middle, masked)
        if add:
            z = out[i] + z
        out[i] = scalar_function(z, PERONA_MALIK, ZERO) if perona_malik else z


cdef inline void sum_gradients(const Row *r, float *g, bint volume, bint masked) noexcept nogil:
    cdef Star m = star(r, r.b, 0)
    cdef Axes k = axes_of(r)
    cdef Py_ssize_t channel
    gradient_row(g, star(r, r.a, 0), m, k, volume, masked, False, False, r.count)
    for channel in range(1, r.a.node.channels):
        gradient_row(g, star(r, r.a, channel), m, k, volume, masked, True, False, r.count)


cdef void diffusivity(const Row *r) noexcept nogil:
    cdef float *g = here(r, r.out, 0)
    cdef Axes k = axes_of(r)
    cdef Star u
    if r.option == PERONA_MALIK and r.a.node.channels == 1:
        # In one loop, the differences hide behind the division.
        u = star(r, r.a, 0)
        if r.volume:
            gradient_row(g, u, u, k, True, False, False, True, r.count)
        else:
            gradient_row(g, u, u, k, False, False, False, True, r.count)
        return
    if r.volume:
        sum_gradients(r, g, True, False)
    else:
        sum_gradients(r, g, False, False)
    function_in_place(r, g)


cdef inline void mark_masked(Writes g, Reads mask, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        g[i] = g[i] if mask[i] > ZERO else -TWO


cdef void masked_diffusivity(const Row *r) noexcept nogil:
    cdef float *g = here(r, r.out, 0)
    sum_gradients(r, g, True, True)  # Outside volumes, the middle axis adds zero.
    function_in_place(r, g)
    mark_masked(g, here(r, r.b, 0), r.count)


cdef inline float flux(float u, float g, float uj, float gj, bint masked) noexcept nogil:
    return (larger(g + gj, ZERO) if masked else g + gj) * (uj - u)


cdef inline void flow_row(
    Writes out, Star u, Star g, Axes k, bint volume, bint masked, Py_ssize_t n
) noexcept nogil:
    cdef float c, gc, total
    cdef Py_ssize_t i
    for i in range(n):
        c, gc = u.centre[i], g.centre[i]
        total = k.inner * (
            flux(c, gc, u.centre[i + 1], g.centre[i + 1], masked)
            - flux(u.centre[i - 1], g.centre[i - 1], c, gc, masked)
        ) + k.outer * (
            flux(c, gc, u.south[i], g.south[i], masked)
            - flux(u.north[i], g.north[i], c, gc, masked)
        )
        if volume:
            total = total + k.middle * (
                flux(c, gc, u.back[i], g.back[i], masked)
                - flux(u.front[i], g.front[i], c, gc, masked)
            )
        out[i] = c + total


cdef inline void flow_channels(const Row *r, bint masked) noexcept nogil:
    cdef Star g = star(r, r.b, 0)
    cdef Axes k = axes_of(r)
    cdef Py_ssize_t channel
    for channel in range(r.out.node.channels):
        if r.volume:
            flow_row(here(r, r.out, channel), star(r, r.a, channel), g, k, True, masked, r.count)
        else:
            flow_row(here(r, r.out, channel), star(r, r.a, channel), g, k, False, masked, r.count)


cdef void flow(const Row *r) noexcept nogil:
    flow_channels(r, False)


cdef void masked_flow(const Row *r) noexcept nogil:
    flow_channels(r, True)
