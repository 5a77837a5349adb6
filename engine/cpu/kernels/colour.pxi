cdef extern from "formulas/colour.h" nogil:
    ctypedef struct ColourMap:
        float black, white
    ctypedef struct Veil:
        float low
        Rgb black
    Rgb colour_at(Channels, Py_ssize_t)
    Rgb chroma_of(Rgb, ColourMap, float *luma)
    float gamut_cap(Rgb, float luma, ColourMap)
    float luma_ratio(float old, float luma, ColourMap)
    Rgb mapped(Rgb, float luma, float ratio, float cap, ColourMap)
    float above_veil(float, float black)
    Rgb unveiled(Rgb, Veil)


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


cdef api void mix(const Row *r) noexcept nogil:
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


cdef enum:
    MAP_PIECE = 128


cdef inline void map_colour_piece(
    Writes red, Writes green, Writes blue, Channels rgb, Reads lumas, ColourMap k, Py_ssize_t n
) noexcept nogil:
    """In one loop, the chain of operations would be too long for the processor to overlap."""
    cdef float news[MAP_PIECE]
    cdef float ratios[MAP_PIECE]
    cdef float caps[MAP_PIECE]
    for x in range(n):
        c = chroma_of(colour_at(rgb, x), k, &ratios[x])
        red[x], green[x], blue[x] = c.red, c.green, c.blue
        news[x] = clamped(lumas[x], k.black, k.white)
    for x in range(n):
        caps[x] = gamut_cap(Rgb(red[x], green[x], blue[x]), news[x], k)
        ratios[x] = luma_ratio(ratios[x], news[x], k)
    for x in range(n):
        c = mapped(Rgb(red[x], green[x], blue[x]), news[x], ratios[x], caps[x], k)
        red[x], green[x], blue[x] = c.red, c.green, c.blue


cdef api void map_colour(const Row *r) noexcept nogil:
    out, rgb, luma = here(r, r.out, 0), here(r, r.a, 0), here(r, r.b, 0)
    cdef Py_ssize_t x, p = r.out.channel_stride
    for piece in range((r.count + MAP_PIECE - 1) // MAP_PIECE):
        x = piece * MAP_PIECE
        map_colour_piece(
            out + x, out + p + x, out + 2 * p + x, Channels(rgb + x, r.a.channel_stride), luma + x,
            (<const ColourMap *>r.constants)[0], min(<Py_ssize_t>MAP_PIECE, r.count - x),
        )


cdef inline void unveil_row(
    Writes red, Writes green, Writes blue, const Row *r, bint colour
) noexcept nogil:
    cdef Veil k = (<const Veil *>r.constants)[0]
    cdef Channels u = channels_of(r, r.a)
    for x in range(r.count):
        if colour:
            c = unveiled(colour_at(u, x), k)
            red[x], green[x], blue[x] = c.red, c.green, c.blue
        else:
            red[x] = k.low + above_veil(u.first[x] - k.low, k.black.red)


cdef api void unveil(const Row *r) noexcept nogil:
    out, p = here(r, r.out, 0), r.out.channel_stride
    if r.out.node.channels == 3:
        unveil_row(out, out + p, out + 2 * p, r, True)
    else:
        unveil_row(out, NULL, NULL, r, False)
