# Kernels of _colour.py.

cdef inline void add_scaled(Writes out, Reads u, float weight, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = out[i] + weight * u[i]


cdef inline void fill(Writes out, float value, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = value


cdef void mix(const Row *r) noexcept nogil:
    cdef Py_ssize_t channel, j, inputs = r.a.node.channels
    cdef const float *k
    for channel in range(r.out.node.channels):
        k = r.k + channel * (inputs + 1)
        fill(here(r, r.out, channel), k[0], r.count)
        for j in range(inputs):
            add_scaled(here(r, r.out, channel), here(r, r.a, j), k[j + 1], r.count)


cdef inline void map_colour_row(
    Writes red_out, Writes green_out, Writes blue_out, Reads reds, Reads greens, Reads blues,
    Reads lumas, Reads k, Py_ssize_t n,
) noexcept nogil:
    cdef float black = k[0], white = k[1], blend = k[2], huge = <float>1e30
    cdef float red, green, blue, old, new, up, down, cap, ratio, a
    cdef Py_ssize_t i
    for i in range(n):
        red = clamp(reds[i], black, white)
        green = clamp(greens[i], black, white)
        blue = clamp(blues[i], black, white)
        new = clamp(lumas[i], black, white)
        # Taken relative to green, a grey pixel has exactly no chroma.
        old = k[3] * (red - green) + k[5] * (blue - green)
        red, blue, green, old = (red - green) - old, (blue - green) - old, -old, green + old
        up = larger(larger(red, green), blue)
        down = -smaller(smaller(red, green), blue)
        cap = smaller(
            (white - new) / up if up > ZERO else huge,
            (new - black) / down if down > ZERO else huge,
        )
        cap = smaller(cap, huge)
        ratio = (new - black) / (old - black) if old > black else ZERO
        a = blend * smaller(ratio, cap) + (ONE - blend) * smaller(ONE, cap)
        red_out[i] = clamp(new + a * red, black, white)
        green_out[i] = clamp(new + a * green, black, white)
        blue_out[i] = clamp(new + a * blue, black, white)


cdef void map_colour(const Row *r) noexcept nogil:
    map_colour_row(
        here(r, r.out, 0), here(r, r.out, 1), here(r, r.out, 2),
        here(r, r.a, 0), here(r, r.a, 1), here(r, r.a, 2), here(r, r.b, 0), r.k, r.count,
    )
