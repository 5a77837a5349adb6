# The strips of _core/strips.py, and the kernels that move values between them.
# opencl/strips.cl mirrors them. A kernel computes one row of its result.

cdef enum:
    LEAD = 16
    # So many samples on either side of a row hold what lies outside the image.
    RIM = 4


ctypedef struct Strip:
    int64_t z0, z1, y0, y1, x0, x1, slices, rows, channels, line


ctypedef struct View:
    # Where a part lies in an image: its shape, strides and start, and the start of each channel.
    int64_t depth, high, wide, z_stride, y_stride, x_stride, start, masked, planes
    int64_t plane[3]


ctypedef struct Constants:
    # Differences are multiplied by `scale`. `ends` are the extremes of each channel.
    # `per_limit` is added to 1/c².
    float scale, strength, per_limit
    float ends[6]


ctypedef struct Call:
    # The result and three inputs.
    const Strip *strips
    float *data[4]
    const int64_t *options
    const float *weights
    const Constants *constants


ctypedef void (*StripKernel)(const Call *, int64_t, int64_t) noexcept nogil


cdef inline float *strip_row(const Call *c, int operand, int64_t z, int64_t y) noexcept nogil:
    """Column 0 of channel 0; NULL outside the image."""
    cdef const Strip *s = c.strips + operand
    if z < s.z0 or z >= s.z1 or y < s.y0 or y >= s.y1:
        return NULL
    cdef int64_t slot = (z - s.z0) % s.slices * s.rows + (y - s.y0) % s.rows
    return c.data[operand] + slot * s.channels * s.line + LEAD - s.x0


cdef inline void put_rims(const Call *c, int64_t z, int64_t y, float outside) noexcept nogil:
    cdef const Strip *s = c.strips
    cdef float *row = strip_row(c, 0, z, y)
    cdef Py_ssize_t channel, x
    for channel in range(s.channels):
        for x in range(RIM):
            row[channel * s.line + s.x0 - RIM + x] = outside
            row[channel * s.line + s.x1 + x] = outside


cdef inline float shortened(float x) noexcept nogil:
    """Rounded to 16 significant bits. What could breed denormals is 0, and so is NaN."""
    return from_bits((bits_of(x) + 0x80U) & 0xffffff00U) if fabsf(x) > <float>1e-18 else ZERO


cdef inline void load_line(
    Writes out, Reads u, Reads mask, Py_ssize_t stride, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(n):
        out[x] = u[x * stride]
    if mask != NULL:
        for x in range(n):
            out[x] = out[x] if mask[x * stride] > ZERO else NOT_A_NUMBER


cdef inline int64_t pixels_in_line(
    const Strip *s, const View *v, int64_t y, int64_t place
) noexcept nogil:
    """How many blocks of a row have their pixel at this place, from 0 to 3, inside the image."""
    if 2 * y + place // 2 >= v.high:
        return 0
    return max(min((v.wide - place % 2 + 1) // 2, s.x1) - s.x0, 0)


cdef inline int64_t first_pixel(
    const Strip *s, const View *v, int64_t z, int64_t y, int64_t place
) noexcept nogil:
    return (
        v.start + z * v.z_stride + (2 * y + place // 2) * v.y_stride
        + (2 * s.x0 + place % 2) * v.x_stride
    )


cdef void strip_load(const Call *c, int64_t z, int64_t y) noexcept nogil:
    """Each channel becomes four, one for each pixel of a 2×2 block. NaN marks what is masked."""
    cdef const Strip *s = c.strips
    cdef const View *v = <const View *>c.options
    cdef int64_t channel, at, n, x
    cdef float *out
    for channel in range(s.channels):
        out = strip_row(c, 0, z, y) + channel * s.line + s.x0
        at, n = first_pixel(s, v, z, y, channel % 4), pixels_in_line(s, v, y, channel % 4)
        load_line(
            out, c.data[1] + v.plane[channel // 4] + at, c.data[2] + at if v.masked else NULL,
            2 * v.x_stride, n,
        )
        for x in range(n, s.x1 - s.x0):
            out[x] = NOT_A_NUMBER
    put_rims(c, z, y, NOT_A_NUMBER)


cdef void strip_store(const Call *c, int64_t z, int64_t y) noexcept nogil:
    """The inverse of `load`. A single channel goes to all planes of the view."""
    cdef const Strip *s = c.strips
    cdef const View *v = <const View *>c.options
    cdef int64_t channel, x
    cdef const float *u
    cdef float *out
    for channel in range(4 * v.planes):
        u = strip_row(c, 1, z, y) + channel % s.channels * s[1].line + s.x0
        out = c.data[0] + v.plane[channel // 4] + first_pixel(s, v, z, y, channel % 4)
        for x in range(pixels_in_line(s, v, y, channel % 4)):
            out[2 * x * v.x_stride] = u[x] if u[x] == u[x] else ZERO


cdef inline void part_pairs(Writes even, Writes odd, Reads u, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(n):
        even[x], odd[x] = u[2 * x], u[2 * x + 1]


cdef void strip_fold(const Call *c, int64_t z, int64_t y) noexcept nogil:
    """Each channel becomes four at half the resolution."""
    cdef const Strip *s = c.strips
    cdef float *out = strip_row(c, 0, z, y) + s.x0
    cdef const float *u
    cdef int64_t channel, half
    for half in range(2):
        u = strip_row(c, 1, z, 2 * y + half) + 2 * s.x0
        for channel in range(s[1].channels):
            part_pairs(
                out + (4 * channel + 2 * half) * s.line,
                out + (4 * channel + 2 * half + 1) * s.line,
                u + channel * s[1].line, s.x1 - s.x0,
            )


cdef inline void join_pairs(
    Writes out, Reads even, Reads odd, Reads skip, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(n):
        out[2 * x] = shortened(even[x] + skip[2 * x])
        out[2 * x + 1] = shortened(odd[x] + skip[2 * x + 1])


cdef void strip_unfold(const Call *c, int64_t z, int64_t y) noexcept nogil:
    """The inverse of `fold`, plus the second input."""
    cdef const Strip *s = c.strips
    # Whole pairs; a sample too many lands on the rim.
    cdef int64_t first = s.x0 // 2, pairs = (s.x1 + 1) // 2 - first, channel
    cdef float *out = strip_row(c, 0, z, y) + 2 * first
    cdef const float *u = strip_row(c, 1, z, y // 2) + 2 * (y % 2) * s[1].line + first
    cdef const float *skip = strip_row(c, 2, z, y) + 2 * first
    for channel in range(s.channels):
        join_pairs(
            out + channel * s.line, u + 4 * channel * s[1].line,
            u + (4 * channel + 1) * s[1].line, skip + channel * s[2].line, pairs,
        )
    put_rims(c, z, y, ZERO)
