cdef extern from "formulas/diffuse.h" nogil:
    enum: PERONA_MALIK, EXPONENTIAL, WEICKERT, CHARBONNIER, TUKEY, LINEAR, POWER, MAGNITUDE
    ctypedef struct Gradient:
        float exponent
    float squared_gradient(Star, Star mask, Py_ssize_t, Axes, bint volume, bint masked)
    float scalar_function(float z, int kind, float exponent)
    float flux(float u, float g, float uj, float gj, bint masked)
    float flow_at(Star u, Star g, Py_ssize_t, Axes, bint volume, bint masked)


cdef inline void apply_function(Writes g, int kind, float exponent, Py_ssize_t n) noexcept nogil:
    for x in range(n):
        g[x] = scalar_function(g[x], kind, exponent)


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


cdef inline void gradient_row(
    Writes out, const Row *r, Py_ssize_t channel, bint volume, bint masked, bint add, bint finish
) noexcept nogil:
    """To `finish` with Perona-Malik in the same loop hides the differences behind its division."""
    cdef Star u = star(r, r.a, channel), mask = star(r, r.b, 0) if masked else u
    cdef Axes k = axes_of(r)
    cdef float z
    for x in range(r.count):
        z = squared_gradient(u, mask, x, k, volume, masked)
        z = out[x] + z if add else z
        out[x] = scalar_function(z, PERONA_MALIK, ZERO) if finish else z


cdef inline void diffusivities(const Row *r, bint volume, bint masked) noexcept nogil:
    cdef float *g = here(r, r.out, 0)
    if not masked and r.option == PERONA_MALIK and r.a.node.channels == 1:
        gradient_row(g, r, 0, volume, False, False, True)
        return
    gradient_row(g, r, 0, volume, masked, False, False)
    for channel in range(1, r.a.node.channels):
        gradient_row(g, r, channel, volume, masked, True, False)
    function_in_place(r, g)


cdef api void diffusivity(const Row *r) noexcept nogil:
    if r.volume:
        diffusivities(r, True, False)
    else:
        diffusivities(r, False, False)


cdef inline void mark_masked(Writes g, Reads mask, Py_ssize_t n) noexcept nogil:
    for x in range(n):
        g[x] = g[x] if mask[x] > ZERO else -TWO


cdef api void masked_diffusivity(const Row *r) noexcept nogil:
    diffusivities(r, True, True)  # Outside volumes, the middle axis adds zero.
    mark_masked(here(r, r.out, 0), here(r, r.b, 0), r.count)


cdef inline void flow_row(
    Writes out, const Row *r, Py_ssize_t channel, bint volume, bint masked
) noexcept nogil:
    cdef Star u = star(r, r.a, channel), g = star(r, r.b, 0)
    cdef Axes k = axes_of(r)
    for x in range(r.count):
        out[x] = flow_at(u, g, x, k, volume, masked)


cdef inline void flow_channels(const Row *r, bint volume, bint masked) noexcept nogil:
    for channel in range(r.out.node.channels):
        flow_row(here(r, r.out, channel), r, channel, volume, masked)


cdef api void flow(const Row *r) noexcept nogil:
    if r.volume:
        flow_channels(r, True, False)
    else:
        flow_channels(r, False, False)


cdef api void masked_flow(const Row *r) noexcept nogil:
    if r.volume:
        flow_channels(r, True, True)
    else:
        flow_channels(r, False, True)
