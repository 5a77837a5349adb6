# The kernels of _filters/denoise/profiled.py, on the strips of _strips.pxi.
#
# A state has the four pixels of a block for each channel, and then their rooms.

cdef enum:
    KNOTS = 8


ctypedef struct Curve:
    # The variance of a channel's noise: at the first knot, and its rise up to each of the others.
    float knots[KNOTS]
    float rises[KNOTS]
    float widths[KNOTS]


ctypedef struct Profile:
    # Differences are multiplied by `scale`. `weak` is 1/strength², for all and for colour alone.
    float scale, per_typical
    float weak[2]
    Curve curves[3]


ctypedef struct Step:
    # The offset of a link; its channels of gradients and of gates; whether only colour flows.
    int64_t z, y, x, gradient, gate, chroma


ctypedef struct Link:
    # The states at both ends, whose channels lie `pitch` apart, and what the network has set.
    const float *start
    const float *end
    const float *gradient
    const float *gate
    const float *steepness
    # For colour alone: the extremes around both ends, whose channels lie `limit_pitch` apart.
    const float *start_limits
    const float *end_limits
    Py_ssize_t pitch, limit_pitch


ctypedef struct Flow:
    # The differences d, the share w of them that flows, and the terms of w.
    float red, green, blue, w, square, room2, total


cdef inline float variance_at(const Curve *curve, float mean, float scale) noexcept nogil:
    cdef float variance = curve.rises[0]
    cdef int k
    for k in range(1, KNOTS):
        variance = variance + curve.rises[k] * clamp(
            (mean - curve.knots[k - 1]) * scale, ZERO, curve.widths[k]
        )
    return variance


cdef inline void add_known(Writes total, Writes count, Reads u, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t x
    cdef int dx
    for x in range(n):
        for dx in range(-1, 2):
            total[x] = total[x] + (u[x + dx] if u[x + dx] == u[x + dx] else ZERO)
            count[x] = count[x] + (ONE if u[x + dx] == u[x + dx] else ZERO)


cdef inline void put_cues(
    Writes total, Writes count, Writes variances, Curve curve, float scale, float per_typical,
    Py_ssize_t n,
) noexcept nogil:
    """`total` becomes the relative level, and `count` says how far above black the block lies."""
    cdef float mean, variance, level, height
    cdef Py_ssize_t x
    for x in range(n):
        mean = total[x] / count[x]
        variance = variance_at(&curve, mean, scale)
        level = sqrtf(variance)
        height = clamp((mean - curve.knots[0]) * scale, ZERO, <float>1e9)
        variances[x] = variances[x] + variance
        total[x], count[x] = level * per_typical, height / (height + <float>8 * level)


cdef inline void put_rooms(Writes room, Reads u, Reads level, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(n):
        room[x] = <float>10 * level[x] if u[x] == u[x] else ZERO


cdef void strip_levels(const Call *c, int64_t z, int64_t y) noexcept nogil:
    """The first state, the level of the noise, and two cues for each channel."""
    cdef const Strip *s = c.strips
    cdef const Profile *k = <const Profile *>c.constants
    cdef int64_t channels = s[1].channels // 4, n = s.x1 - s.x0, channel, place, dy, x
    cdef float *out = strip_row(c, 0, z, y) + s.x0
    cdef float *level = out + (4 * channels + 4) * s.line
    cdef float *cues
    cdef const float *row
    cdef float share = ONE if channels == 1 else THIRD
    memset(level, 0, ((2 * channels) * s.line + n) * sizeof(float))
    for channel in range(channels):
        cues = level + (1 + 2 * channel) * s.line
        for dy in range(-1, 2):
            row = strip_row(c, 1, z, y + dy)
            for place in range(4 * channel, 4 * channel + 4 * (row != NULL)):
                add_known(cues, cues + s.line, row + place * s[1].line + s.x0, n)
        put_cues(cues, cues + s.line, level, k.curves[channel], k.scale, k.per_typical, n)
    for x in range(n):
        level[x] = sqrtf(level[x] * share)
    row = strip_row(c, 1, z, y) + s.x0
    for place in range(4 * channels):
        memcpy(out + place * s.line, row + place * s[1].line, n * sizeof(float))
    for place in range(4):
        put_rooms(out + (4 * channels + place) * s.line, row + place * s[1].line, level, n)
    put_rims(c, z, y, NOT_A_NUMBER)


cdef inline void widen(Writes low, Writes high, Reads u, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t x
    cdef int dx
    for x in range(n):
        for dx in range(-2, 3):
            low[x], high[x] = smaller(u[x + dx], low[x]), larger(u[x + dx], high[x])


cdef void strip_extremes(const Call *c, int64_t z, int64_t y) noexcept nogil:
    """The lowest and highest value of each channel in 5×5 blocks."""
    cdef const Strip *s = c.strips
    cdef int64_t n = s.x1 - s.x0, channel, place, dy, x
    cdef float *low
    cdef const float *row
    for channel in range(3):
        low = strip_row(c, 0, z, y) + 2 * channel * s.line + s.x0
        for x in range(n):
            low[x], low[s.line + x] = <float>2e30, <float>-2e30
        for dy in range(-2, 3):
            row = strip_row(c, 1, z, y + dy)
            for place in range(4 * channel, 4 * channel + 4 * (row != NULL)):
                widen(low, low + s.line, row + place * s[1].line + s.x0, n)


cdef inline float in_levels(float d, float per_level) noexcept nogil:
    d = d * per_level
    return shortened(clamp(d, <float>-40, <float>40)) if d == d else ZERO


cdef inline void grey_inputs(
    Writes out, Reads u, Reads v, Reads level, float scale, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(n):
        out[x] = in_levels(v[x] - u[x], scale / level[x])


cdef inline void colour_inputs(
    Writes light, Writes warm, Writes tint, Reads u, Reads v, Reads level, Py_ssize_t p,
    float scale, Py_ssize_t n,
) noexcept nogil:
    cdef float red, green, blue, per_level
    cdef Py_ssize_t x
    for x in range(n):
        red, green, blue = v[x] - u[x], v[p + x] - u[p + x], v[2 * p + x] - u[2 * p + x]
        per_level = scale / level[x]
        light[x] = in_levels(((red + blue) + green) * <float>0.577350269, per_level)
        warm[x] = in_levels((red - blue) * <float>0.707106781, per_level)
        tint[x] = in_levels(((red - green) + (blue - green)) * <float>0.408248290, per_level)


cdef void strip_inputs(const Call *c, int64_t z, int64_t y) noexcept nogil:
    """The cues, and the differences to the next column, row and slice in levels of the noise."""
    cdef const Strip *s = c.strips
    cdef int64_t channels = (s[1].channels - 5) // 6, each = s.channels // channels - 2
    cdef int64_t n = s.x1 - s.x0, channel, row, column, x
    cdef float scale = (<const Profile *>c.constants).scale
    cdef const float *level = strip_row(c, 1, z, y) + (4 * channels + 4) * s[1].line + s.x0
    cdef const float *u
    cdef const float *v
    cdef float *out = strip_row(c, 0, z, y) + s.x0
    for channel in range(2 * channels):
        for x in range(n):
            out[x] = shortened(level[(1 + channel) * s[1].line + x])
        out += s.line
    for channel in range(each):
        row, column = 2 * y + channel % 4 // 2, channel % 2
        u = pixel_line(c, 1, 0, 1, z, row, column)
        v = pixel_line(
            c, 1, 0, 1, z + (channel // 4 == 2), row + (channel // 4 == 1), column + (channel < 4)
        )
        if channels == 1:
            grey_inputs(out, u, v if v != NULL else u, level, scale, n)
        else:
            colour_inputs(
                out, out + each * s.line, out + 2 * each * s.line, u, v if v != NULL else u,
                level, 4 * s[1].line, scale, n,
            )
        out += s.line
    put_rims(c, z, y, ZERO)


cdef inline float within_limits(Link link, Py_ssize_t x, int channel, float d) noexcept nogil:
    """A pixel has two links in a step, so each may take it under half way to its limit."""
    cdef Py_ssize_t own = channel * link.pitch + x, low = 2 * channel * link.limit_pitch + x
    cdef Py_ssize_t high = low + link.limit_pitch
    cdef float start = link.start[own], end = link.end[own]
    cdef float up = smaller(link.start_limits[high] - start, end - link.end_limits[low])
    cdef float down = smaller(start - link.start_limits[low], link.end_limits[high] - end)
    return <float>0.49 * (up if d > ZERO else down) / larger(fabsf(d), <float>1e-30)


cdef inline Flow flow_of(
    Link link, Py_ssize_t x, float scale, float weak, int channels, bint chroma
) noexcept nogil:
    cdef Flow f
    cdef Py_ssize_t p = link.pitch
    cdef float mean, r, g, b
    f.red, f.green, f.blue = link.end[x] - link.start[x], ZERO, ZERO
    if channels == 3:
        f.green = link.end[p + x] - link.start[p + x]
        f.blue = link.end[2 * p + x] - link.start[2 * p + x]
    if chroma:
        mean = ((f.red + f.blue) + f.green) * THIRD
        f.red, f.green, f.blue = f.red - mean, f.green - mean, f.blue - mean
    r, g, b = f.red * scale, f.green * scale, f.blue * scale
    f.square = ((r * r + b * b) + g * g) * THIRD if channels == 3 else r * r
    cdef float room = smaller(link.start[channels * p + x], link.end[channels * p + x])
    cdef float edge = link.gradient[x] * link.gate[x], steepness = link.steepness[x]
    f.room2 = room * room
    f.total = f.room2 * (ONE + (edge * edge) * weak) + f.square * (
        (steepness * steepness) * weak + <float>(channels / 8.0)
    )
    f.w = <float>(65.0 / 192) * f.room2 / f.total - <float>(1.0 / 192)
    if chroma:
        f.w = smaller(within_limits(link, x, 0, f.red), f.w)
        f.w = smaller(within_limits(link, x, 1, f.green), f.w)
        f.w = smaller(within_limits(link, x, 2, f.blue), f.w)
    return f


cdef inline float flux_of(float w, float d) noexcept nogil:
    """Nothing flows to or from a masked pixel, where both are NaN."""
    return w * d if w > ZERO else ZERO


cdef inline void step_line(
    Writes red, Writes green, Writes blue, Writes room, Link ahead, Link behind, float scale,
    float weak, int channels, bint chroma, Py_ssize_t n,
) noexcept nogil:
    cdef Flow gain, loss
    cdef float change, most
    cdef Py_ssize_t x, p = ahead.pitch
    for x in range(n):
        gain = flow_of(ahead, x, scale, weak, channels, chroma)
        loss = flow_of(behind, x, scale, weak, channels, chroma)
        change = flux_of(gain.w, gain.red) - flux_of(loss.w, loss.red)
        red[x], most = ahead.start[x] + change, fabsf(change)
        if channels == 3:
            change = flux_of(gain.w, gain.green) - flux_of(loss.w, loss.green)
            green[x], most = ahead.start[p + x] + change, larger(most, fabsf(change))
            change = flux_of(gain.w, gain.blue) - flux_of(loss.w, loss.blue)
            blue[x], most = ahead.start[2 * p + x] + change, larger(most, fabsf(change))
        room[x] = ahead.start[channels * p + x] - most * scale


cdef inline Link link_from(const Call *c, int64_t z, int64_t y, int64_t x) noexcept nogil:
    """The third input has the gates; for colour alone the second has them, and it the extremes."""
    cdef const Step *o = <const Step *>c.options
    cdef Link link
    link.start = pixel_line(c, 1, 0, 1, z, y, x)
    link.end = pixel_line(c, 1, 0, 1, z + o.z, y + o.y, x + o.x)
    link.gradient = pixel_line(c, 2, o.gradient, 1 - o.chroma, z, y, x)
    link.gate = pixel_line(c, 3 - o.chroma, o.gate, 0, z, y, x)
    link.steepness = pixel_line(c, 3 - o.chroma, o.gate + 1, 0, z, y, x)
    link.start_limits = pixel_line(c, 3, 0, 0, z, y, x)
    link.end_limits = pixel_line(c, 3, 0, 0, z + o.z, y + o.y, x + o.x)
    link.pitch, link.limit_pitch = 4 * c.strips[1].line, c.strips[3].line
    return link


cdef void strip_take_step(const Call *c, int64_t z, int64_t y) noexcept nogil:
    """One step of diffusion along one direction."""
    cdef const Strip *s = c.strips
    cdef const Step *o = <const Step *>c.options
    cdef const Profile *k = <const Profile *>c.constants
    cdef int64_t n = (s.x1 - s.x0 + LEAD - 1) & -LEAD, q = 4 * s.line, place
    cdef float weak = k.weak[o.chroma]
    cdef Link ahead, behind
    cdef float *u
    for place in range(4):
        ahead = link_from(c, z, 2 * y + place // 2, place % 2)
        behind = link_from(c, z - o.z, 2 * y + place // 2 - o.y, place % 2 - o.x)
        # A link that leaves the image ends where it starts.
        if ahead.end == NULL:
            ahead.end, ahead.end_limits = ahead.start, ahead.start_limits
        if behind.start == NULL:
            behind = ahead
            behind.end = ahead.start
        u = strip_row(c, 0, z, y) + place * s.line + s.x0
        if s.channels == 8:
            step_line(u, NULL, NULL, u + q, ahead, behind, k.scale, weak, 1, False, n)
        elif o.chroma:
            step_line(u, u + q, u + 2 * q, u + 3 * q, ahead, behind, k.scale, weak, 3, True, n)
        else:
            step_line(u, u + q, u + 2 * q, u + 3 * q, ahead, behind, k.scale, weak, 3, False, n)
    put_rims(c, z, y, NOT_A_NUMBER)
