# Kernels of _colour.py.

cdef inline void add_scaled(Writes out, Reads u, float weight, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = out[i] + weight * u[i]


cdef inline void mix_three(
    Writes out, Reads u, Reads v, Reads w, float offset, Reads weights, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = ((offset + weights[0] * u[i]) + weights[1] * v[i]) + weights[2] * w[i]


cdef void mix(const Row *r) noexcept nogil:
    """out_i = offset_i + Σ_j weight_ij u_j. The constants are each row's offset and weights."""
    cdef Py_ssize_t channel, j, inputs = r.a.node.channels
    cdef const float *offset
    cdef const float *weights
    for channel in range(r.out.node.channels):
        offset = r.constants + channel * (inputs + 1)
        weights = offset + 1
        if inputs == 3:
            mix_three(
                here(r, r.out, channel), here(r, r.a, 0), here(r, r.a, 1), here(r, r.a, 2),
                offset[0], weights, r.count,
            )
            continue
        fill(here(r, r.out, channel), offset[0], r.count)
        for j in range(inputs):
            add_scaled(here(r, r.out, channel), here(r, r.a, j), weights[j], r.count)


ctypedef struct ColourMap:
    # The gamut, the blend, and the weights of the colours in the luma.
    float black, white, blend, red, green, blue


cdef enum:
    MAP_PIECE = 128


cdef inline void map_colour_piece(
    Writes red_out, Writes green_out, Writes blue_out, Reads reds, Reads greens, Reads blues,
    Reads lumas, ColourMap k, Py_ssize_t n,
) noexcept nogil:
    """rgb' = luma' + a (rgb - luma), where a blends luma' / luma with 1.

    Each of the two is first capped at the largest factor that keeps all colours in the gamut.
    In one loop, the chain of operations would be too long for the processor to overlap.
    """
    cdef float black = k.black, white = k.white, blend = k.blend, huge = <float>1e30
    cdef float red, green, blue, old, new, up, down, cap, a
    cdef float olds[MAP_PIECE]
    cdef float news[MAP_PIECE]
    cdef float ratios[MAP_PIECE]
    cdef float caps[MAP_PIECE]
    cdef Py_ssize_t i
    for i in range(n):
        green = clamp(greens[i], black, white)
        # Taken relative to green, a grey pixel has exactly no chroma.
        red, blue = clamp(reds[i], black, white) - green, clamp(blues[i], black, white) - green
        old = k.red * red + k.blue * blue
        red_out[i], green_out[i], blue_out[i], olds[i] = red - old, -old, blue - old, green + old
        news[i] = clamp(lumas[i], black, white)
    for i in range(n):
        up = larger(larger(red_out[i], green_out[i]), blue_out[i])
        down = -smaller(smaller(red_out[i], green_out[i]), blue_out[i])
        old, new = olds[i], news[i]
        caps[i] = smaller(
            (white - new) / up if up > ZERO else huge,
            (new - black) / down if down > ZERO else huge,
        )
        ratios[i] = (new - black) / (old - black) if old > black else ZERO
    for i in range(n):
        cap = smaller(caps[i], huge)
        a = blend * smaller(ratios[i], cap) + (ONE - blend) * smaller(ONE, cap)
        red_out[i] = clamp(news[i] + a * red_out[i], black, white)
        green_out[i] = clamp(news[i] + a * green_out[i], black, white)
        blue_out[i] = clamp(news[i] + a * blue_out[i], black, white)


cdef void map_colour(const Row *r) noexcept nogil:
    cdef float *out = here(r, r.out, 0)
    cdef const float *rgb = here(r, r.a, 0)
    cdef const float *luma = here(r, r.b, 0)
    cdef Py_ssize_t x = 0, p = r.out.channel_stride, q = r.a.channel_stride
    while x < r.count:
        map_colour_piece(
            out + x, out + p + x, out + 2 * p + x, rgb + x, rgb + q + x, rgb + 2 * q + x, luma + x,
            (<const ColourMap *>r.constants)[0], min(<Py_ssize_t>MAP_PIECE, r.count - x),
        )
        x += MAP_PIECE


ctypedef struct Veil:
    # The start of the range; the luma of the black level, and its colours; the weights in a luma.
    float low, doubt
    float black[3]
    float weights[3]


cdef inline float above_veil(float u, float black) noexcept nogil:
    cdef float share = black / u if u > black else ONE
    return larger(u - black * (share * share), ZERO)


cdef inline void unveil_colours(
    Writes reds, Writes greens, Writes blues, Reads u, Py_ssize_t p, Veil k, Py_ssize_t n
) noexcept nogil:
    cdef float red, green, blue, luma, trust
    cdef Py_ssize_t i
    for i in range(n):
        red, green = above_veil(u[i] - k.low, k.black[0]), above_veil(u[p + i] - k.low, k.black[1])
        blue = above_veil(u[2 * p + i] - k.low, k.black[2])
        luma = (k.weights[0] * red + k.weights[1] * green) + k.weights[2] * blue
        trust = luma / (luma + k.doubt) if luma > ZERO else ZERO
        reds[i], greens[i] = k.low + between(luma, red, trust), k.low + between(luma, green, trust)
        blues[i] = k.low + between(luma, blue, trust)


cdef void unveil(const Row *r) noexcept nogil:
    cdef Veil k = (<const Veil *>r.constants)[0]
    cdef float *out = here(r, r.out, 0)
    cdef const float *u = here(r, r.a, 0)
    cdef Py_ssize_t i, p = r.out.channel_stride
    if r.out.node.channels == 3:
        unveil_colours(out, out + p, out + 2 * p, u, r.a.channel_stride, k, r.count)
        return
    for i in range(r.count):
        out[i] = k.low + above_veil(u[i] - k.low, k.black[0])
