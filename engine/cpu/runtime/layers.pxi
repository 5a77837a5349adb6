# The layers of a network that move values between rings. A kernel computes one row of its result.

# trained.h includes network.h. It adds `Trained`, which the last convolution of 0.2 reads.
cdef extern from "formulas/trained.h" nogil:
    enum: LEAD, RIM, OUTPUTS, KEEP, RECTIFY, CONTRAST, TO_FLOATS
    ctypedef const float *Input
    ctypedef struct Ring:
        int64_t x0, x1, channels, line
    ctypedef struct View:
        int64_t x_stride, masked, planes
        int64_t plane[4]
    ctypedef struct Convolution:
        int64_t slices, rows, columns, finish, adds_input, first_bias
    ctypedef struct Step:
        int64_t chroma
    ctypedef struct Trained:
        float scale, strength, per_limit
    ctypedef struct Call:
        const Ring *rings
        float *data[4]
        const int64_t *options
        Input weights, constants
    ctypedef struct Link:
        Input start, end, gradient, gate, steepness, start_limits, end_limits
        Py_ssize_t pitch, limit_pitch
    bint has_row(const Call *, int operand, int z, int y)
    float *ring_row(const Call *, int operand, int z, int y)
    float *result_line(const Call *, int channel, int z, int y)
    int64_t pixels_in_line(const Call *, int y, int place)
    int64_t first_pixel(const Call *, int z, int y, int place)
    Input pixel_line(const Call *, int operand, int channel, int step, int z, int y, int x)
    Input link_start(const Call *, int channel, int z, int y)
    Input link_end(const Call *, int channel, int z, int y)
    Link link_of(const Call *, int z, int y, int x, bint behind, int gates)
    Rgb colour_step(Input u, Input v, Py_ssize_t pitch, Py_ssize_t x)
    Rgb scaled_by(Rgb, float)
    float shortened(float)


ctypedef void (*LayerKernel)(const Call *, int, int) noexcept nogil


cdef inline Py_ssize_t whole_vectors(const Call *c) noexcept nogil:
    return (c.rings.x1 - c.rings.x0 + LEAD - 1) & -LEAD


cdef inline void put_rims(const Call *c, int z, int y, float outside) noexcept nogil:
    """Mark the samples on either side of a row as lying outside the image."""
    cdef const Ring *s = c.rings
    cdef float *row = ring_row(c, 0, z, y)
    for channel in range(s.channels):
        fill(row + channel * s.line + s.x0 - RIM, outside, RIM)
        fill(row + channel * s.line + s.x1, outside, RIM)


cdef inline void load_line(
    Writes out, Reads u, Reads mask, Py_ssize_t stride, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(n):
        out[x] = u[x * stride]
    if mask != NULL:
        for x in range(n):
            out[x] = out[x] if mask[x * stride] > ZERO else NOT_A_NUMBER


cdef api void layer_load(const Call *c, int z, int y) noexcept nogil:
    """Each channel becomes four, one for each pixel of a 2×2 block. NaN marks what is masked."""
    cdef const Ring *s = c.rings
    cdef const View *v = <const View *>c.options
    cdef int64_t channel, at, n
    cdef float *out
    for channel in range(s.channels):
        out = result_line(c, channel, z, y)
        at, n = first_pixel(c, z, y, channel % 4), pixels_in_line(c, y, channel % 4)
        load_line(
            out, c.data[1] + v.plane[channel // 4] + at, c.data[2] + at if v.masked else NULL,
            2 * v.x_stride, n,
        )
        fill(out + n, NOT_A_NUMBER, s.x1 - s.x0 - n)
    put_rims(c, z, y, NOT_A_NUMBER)


cdef inline void load_byte_line(
    Writes out, const uint8_t *u, Py_ssize_t stride, Py_ssize_t n
) noexcept nogil:
    for x in range(n):
        out[x] = u[x * stride]


cdef api void layer_load_bytes(const Call *c, int z, int y) noexcept nogil:
    """`load` from uint8 without a mask, which spares a copy of the whole image as floats."""
    cdef const Ring *s = c.rings
    cdef const View *v = <const View *>c.options
    cdef int64_t channel, n
    for channel in range(s.channels):
        out, n = result_line(c, channel, z, y), pixels_in_line(c, y, channel % 4)
        u = <const uint8_t *>c.data[1] + v.plane[channel // 4] + first_pixel(c, z, y, channel % 4)
        load_byte_line(out, u, 2 * v.x_stride, n)
        fill(out + n, NOT_A_NUMBER, s.x1 - s.x0 - n)
    put_rims(c, z, y, NOT_A_NUMBER)


cdef api void layer_store(const Call *c, int z, int y) noexcept nogil:
    """The inverse of `load`. A single channel goes to all planes of the view."""
    cdef const Ring *s = c.rings
    cdef const View *v = <const View *>c.options
    cdef int64_t channel, x
    cdef const float *u
    cdef float *out
    for channel in range(4 * v.planes):
        u = ring_row(c, 1, z, y) + channel % s.channels * s[1].line + s.x0
        out = c.data[0] + v.plane[channel // 4] + first_pixel(c, z, y, channel % 4)
        for x in range(pixels_in_line(c, y, channel % 4)):
            out[2 * x * v.x_stride] = u[x] if u[x] == u[x] else ZERO


cdef api void layer_store_bytes(const Call *c, int z, int y) noexcept nogil:
    cdef const Ring *s = c.rings
    cdef const View *v = <const View *>c.options
    cdef int64_t channel, x, stride = 2 * v.x_stride
    for channel in range(4 * v.planes):
        u = ring_row(c, 1, z, y) + channel % s.channels * s[1].line + s.x0
        out = <uint8_t *>c.data[0] + v.plane[channel // 4] + first_pixel(c, z, y, channel % 4)
        for x in range(pixels_in_line(c, y, channel % 4)):
            out[x * stride] = to_byte(u[x])


cdef inline void part_pairs(Writes even, Writes odd, Reads u, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(n):
        even[x], odd[x] = u[2 * x], u[2 * x + 1]


cdef api void layer_fold(const Call *c, int z, int y) noexcept nogil:
    """Each channel becomes four at half the resolution."""
    cdef const Ring *s = c.rings
    cdef float *out = ring_row(c, 0, z, y) + s.x0
    cdef const float *u
    cdef int64_t channel, half
    for half in range(2):
        u = ring_row(c, 1, z, 2 * y + half) + 2 * s.x0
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


cdef api void layer_unfold(const Call *c, int z, int y) noexcept nogil:
    """The inverse of `fold`, plus the second input."""
    cdef const Ring *s = c.rings
    # Whole pairs; a sample too many lands on the rim.
    cdef int64_t first = s.x0 // 2, pairs = (s.x1 + 1) // 2 - first, channel
    cdef float *out = ring_row(c, 0, z, y) + 2 * first
    cdef const float *u = ring_row(c, 1, z, y // 2) + 2 * (y % 2) * s[1].line + first
    cdef const float *skip = ring_row(c, 2, z, y) + 2 * first
    for channel in range(s.channels):
        join_pairs(
            out + channel * s.line, u + 4 * channel * s[1].line,
            u + (4 * channel + 1) * s[1].line, skip + channel * s[2].line, pairs,
        )
    put_rims(c, z, y, ZERO)
