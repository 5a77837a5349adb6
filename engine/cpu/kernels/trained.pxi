# The kernels that only _filters/denoise/trained/ needs.

cdef inline void grey_differences(
    Writes out, Reads u, Reads v, float scale, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(n):
        out[x] = shortened((v[x] - u[x]) * scale)


cdef inline void colour_differences(
    Writes light, Writes warm, Writes tint, Reads u, Reads v, Py_ssize_t p, float scale,
    Py_ssize_t n,
) noexcept nogil:
    cdef float red, green, blue
    cdef Py_ssize_t x
    for x in range(n):
        red, green = (v[x] - u[x]) * scale, (v[p + x] - u[p + x]) * scale
        blue = (v[2 * p + x] - u[2 * p + x]) * scale
        light[x] = shortened(((red + blue) + green) * THIRD)
        warm[x] = shortened((red - blue) * HALF)
        tint[x] = shortened((red + blue) * QUARTER - green * HALF)


cdef void strip_differences(const Call *c, int64_t z, int64_t y) noexcept nogil:
    """From each pixel to the next column, row and slice; in brightness and opponent colours."""
    cdef const Strip *s = c.strips
    cdef int64_t each = 4 * s.channels // s[1].channels, n = s.x1 - s.x0, channel, row, column
    cdef const float *u
    cdef const float *v
    cdef float *out
    for channel in range(each):
        row, column = 2 * y + channel % 4 // 2, channel % 2
        u = pixel_line(c, 1, 0, 1, z, row, column)
        v = pixel_line(
            c, 1, 0, 1, z + (channel // 4 == 2), row + (channel // 4 == 1), column + (channel < 4)
        )
        out = strip_row(c, 0, z, y) + channel * s.line + s.x0
        if s[1].channels == 4:
            grey_differences(out, u, v if v != NULL else u, c.constants.scale, n)
        else:
            colour_differences(
                out, out + each * s.line, out + 2 * each * s.line, u, v if v != NULL else u,
                4 * s[1].line, c.constants.scale, n,
            )
    put_rims(c, z, y, ZERO)


ctypedef struct Exchange:
    # The offset of a link; its channels of gradients and of contrasts; whether only chroma flows.
    int64_t z, y, x, gradient, contrast, chroma


ctypedef struct Links:
    # The pixels at both ends, the learnt gradient b, 1/a² and 1/c².
    const float *start
    const float *end
    const float *b
    const float *per_a
    const float *per_c


ctypedef struct Rgb:
    float red, green, blue


cdef inline float conductance(Links links, Py_ssize_t x, float square) noexcept nogil:
    cdef float z = (links.b[x] * links.b[x]) * links.per_a[x] + square * links.per_c[x]
    return <float>(65.0 / 192) / (ONE + z) - <float>(1.0 / 192)


cdef inline float grey_flux(Links links, Py_ssize_t x, float scale) noexcept nogil:
    cdef float d = links.end[x] - links.start[x], square = (d * scale) * (d * scale)
    cdef float flux = larger(conductance(links, x, square), ZERO) * d
    return flux if square > <float>1e-24 else ZERO


cdef inline float fitting_share(
    float flux, float start, float end, const float *ends
) noexcept nogil:
    """A pixel has two links in a step, so each may use up under half of its room in the range."""
    cdef float up = smaller(ends[1] - start, end - ends[0])
    cdef float down = smaller(start - ends[0], ends[1] - end)
    return allowance(<float>0.49 * (up if flux > ZERO else down), fabsf(flux))


cdef inline Rgb colour_flux(
    Links links, Py_ssize_t x, Py_ssize_t p, const Constants *k, bint chroma
) noexcept nogil:
    """With `chroma`, brightness stays."""
    cdef const float *u = links.start + x
    cdef const float *v = links.end + x
    cdef float red = v[0] - u[0], green = v[p] - u[p], blue = v[2 * p] - u[2 * p], mean, w
    cdef Rgb flux
    if chroma:
        mean = ((red + blue) + green) * THIRD
        red, green, blue = red - mean, green - mean, blue - mean
    cdef float r = red * k.scale, g = green * k.scale, b = blue * k.scale
    cdef float square = ((r * r + b * b) + g * g) * THIRD
    w = larger(conductance(links, x, square), ZERO)
    red, green, blue = w * red, w * green, w * blue
    if chroma:
        w = fitting_share(red, u[0], v[0], &k.ends[0])
        w = smaller(w, fitting_share(green, u[p], v[p], &k.ends[2]))
        w = smaller(w, fitting_share(blue, u[2 * p], v[2 * p], &k.ends[4]))
        red, green, blue = w * red, w * green, w * blue
    flux.red = red if square > <float>1e-24 else ZERO
    flux.green = green if square > <float>1e-24 else ZERO
    flux.blue = blue if square > <float>1e-24 else ZERO
    return flux


cdef inline void exchange_grey(
    Writes out, Links ahead, Links behind, float scale, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(n):
        out[x] = ahead.start[x] + (grey_flux(ahead, x, scale) - grey_flux(behind, x, scale))


cdef inline void exchange_colour(
    Writes red, Writes green, Writes blue, Links ahead, Links behind, Py_ssize_t p,
    Constants k, bint chroma, Py_ssize_t n,
) noexcept nogil:
    cdef Rgb gain, loss
    cdef Py_ssize_t x
    for x in range(n):
        gain, loss = colour_flux(ahead, x, p, &k, chroma), colour_flux(behind, x, p, &k, chroma)
        red[x] = ahead.start[x] + (gain.red - loss.red)
        green[x] = ahead.start[p + x] + (gain.green - loss.green)
        blue[x] = ahead.start[2 * p + x] + (gain.blue - loss.blue)


cdef inline Links links_from(const Call *c, int64_t z, int64_t y, int64_t x) noexcept nogil:
    cdef const Exchange *o = <const Exchange *>c.options
    cdef Links links
    links.start = pixel_line(c, 1, 0, 1, z, y, x)
    links.end = pixel_line(c, 1, 0, 1, z + o.z, y + o.y, x + o.x)
    links.b = pixel_line(c, 2, o.gradient, 1 - o.chroma, z, y, x)
    links.per_a = pixel_line(c, 3, o.contrast, 0, z, y, x)
    links.per_c = pixel_line(c, 3, o.contrast + 1, 0, z, y, x)
    return links


cdef void strip_exchange(const Call *c, int64_t z, int64_t y) noexcept nogil:
    """One step of diffusion along one direction."""
    cdef const Strip *s = c.strips
    cdef const Exchange *o = <const Exchange *>c.options
    cdef int64_t n = (s.x1 - s.x0 + LEAD - 1) & -LEAD, p = 4 * s[1].line, q = 4 * s.line, place
    cdef Links ahead, behind
    cdef float *out
    for place in range(4):
        ahead = links_from(c, z, 2 * y + place // 2, place % 2)
        behind = links_from(c, z - o.z, 2 * y + place // 2 - o.y, place % 2 - o.x)
        # A link that leaves the image ends where it starts.
        if behind.start == NULL:
            behind = ahead
            behind.end = ahead.start
        if ahead.end == NULL:
            ahead.end = ahead.start
        out = strip_row(c, 0, z, y) + place * s.line + s.x0
        if s.channels == 4:
            exchange_grey(out, ahead, behind, c.constants.scale, n)
        elif o.chroma:
            exchange_colour(out, out + q, out + 2 * q, ahead, behind, p, c.constants[0], True, n)
        else:
            exchange_colour(out, out + q, out + 2 * q, ahead, behind, p, c.constants[0], False, n)
    put_rims(c, z, y, NOT_A_NUMBER)
