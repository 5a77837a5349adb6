# Between stored pixels, whose channels are interleaved, and planes of float32.

ctypedef fused stored:
    uint8_t
    uint16_t
    float
    double


cdef enum:
    PIECE = 2048


cdef inline void unpack_piece(
    Writes out, const stored *u, Py_ssize_t step, double offset, double unit, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    if offset == 0 and unit == 1 and stored is not float:
        for i in range(n):
            out[i] = <float>u[i * step]
    else:
        for i in range(n):
            out[i] = <float>((<double>u[i * step] - offset) / unit)


cdef void unpack_pixels(
    float *planes, const stored *u, Py_ssize_t plane, Py_ssize_t step, double offset, double unit,
    Py_ssize_t n,
) noexcept nogil:
    cdef Py_ssize_t channel
    if step == 1:
        unpack_piece(planes, u, 1, offset, unit, n)
    elif step == 3 and stored is uint8_t and offset == 0 and unit == 1:
        from_colour_bytes(planes, planes + plane, planes + 2 * plane, <const uint8_t *>u, n)
    elif step == 3:
        for channel in range(3):
            unpack_piece(planes + channel * plane, u + channel, 3, offset, unit, n)
    else:
        for channel in range(step):
            unpack_piece(planes + channel * plane, u + channel, step, offset, unit, n)


cdef inline void pack_piece(
    stored *out, Reads u, double offset, double unit, Py_ssize_t n
) noexcept nogil:
    cdef double value, top = 255 if stored is uint8_t else 65535
    cdef Py_ssize_t i
    if stored is uint8_t:
        if offset == 0 and unit == 1:
            for i in range(n):
                out[i] = to_byte(u[i])
            return
    for i in range(n):
        value = <double>u[i] * unit + offset
        if stored is float or stored is double:
            out[i] = <stored>value
        else:  # Adding 2^52 rounds half to even, and leaves the integer in the lowest bits.
            out[i] = <stored>bits_of64(smaller64(larger64(value, 0), top) + 4503599627370496.0)


cdef void pack_pixels(
    stored *out, const float *planes, Py_ssize_t plane, Py_ssize_t step, double offset, double unit,
    Py_ssize_t n,
) noexcept nogil:
    cdef stored piece[3][PIECE]
    cdef Py_ssize_t channel, i
    if step == 1:
        pack_piece(out, planes, offset, unit, n)
    elif step == 3 and stored is uint8_t and offset == 0 and unit == 1:
        to_colour_bytes(<uint8_t *>out, planes, planes + plane, planes + 2 * plane, n)
    elif step == 3:
        for channel in range(3):
            pack_piece(&piece[channel][0], planes + channel * plane, offset, unit, n)
        for i in range(n):
            out[3 * i], out[3 * i + 1], out[3 * i + 2] = piece[0][i], piece[1][i], piece[2][i]
    else:
        for channel in range(step):
            pack_piece(&piece[0][0], planes + channel * plane, offset, unit, n)
            for i in range(n):
                out[step * i + channel] = piece[0][i]


ctypedef struct CastJob:
    float *planes
    char *pixels
    Py_ssize_t count, channels, itemsize
    double offset, unit
    bint packs
    int parts


cdef inline void cast_piece(
    const CastJob *run, stored *pixels, Py_ssize_t at, Py_ssize_t n
) noexcept nogil:
    cdef uint64_t mode
    if run.packs:
        pack_pixels(pixels, run.planes + at, run.count, run.channels, run.offset, run.unit, n)
        return
    mode = flush_denormals()
    unpack_pixels(run.planes + at, pixels, run.count, run.channels, run.offset, run.unit, n)
    restore_mode(mode)


cdef void cast_part(const void *job, ptrdiff_t part, int thread) noexcept nogil:
    cdef const CastJob *run = <const CastJob *>job
    cdef Py_ssize_t pieces = (run.count + PIECE - 1) // PIECE, piece, at, n
    cdef char *pixels
    for piece in range(cut(pieces, part, run.parts), cut(pieces, part + 1, run.parts)):
        at = piece * PIECE
        n = min(<Py_ssize_t>PIECE, run.count - at)
        pixels = run.pixels + at * run.channels * run.itemsize
        if run.itemsize == 1:
            cast_piece(run, <uint8_t *>pixels, at, n)
        elif run.itemsize == 2:
            cast_piece(run, <uint16_t *>pixels, at, n)
        elif run.itemsize == 4:
            cast_piece(run, <float *>pixels, at, n)
        else:
            cast_piece(run, <double *>pixels, at, n)


cdef cast(planes, pixels, double offset, double unit, bint packs, int threads):
    """`pixels` are uint8, uint16, float32 or float64, as (pixel, channel)."""
    cdef Py_ssize_t itemsize = pixels.itemsize
    cdef CastJob run = CastJob(
        floats(planes), <char *>address(pixels, itemsize), length(pixels, 0), length(pixels, 1),
        itemsize, offset, unit, packs, PARTS * threads,
    )
    parallel(cast_part, &run, run.parts, threads)


def unpack(pixels, planes, double offset, double unit, int threads):
    cast(planes, pixels, offset, unit, False, threads)


def pack(planes, pixels, double offset, double unit, int threads):
    cast(planes, pixels, offset, unit, True, threads)
