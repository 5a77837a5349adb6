# Small loops that several kernels share.

cdef enum:
    # Rows are computed in whole, aligned vectors of this many floats.
    LANES = 16


cdef inline float *on_cache_line(float *p) noexcept nogil:
    """It skips fewer than LANES floats."""
    return p + (-(<size_t>p // sizeof(float)) & (LANES - 1))


cdef inline void fill(Writes out, float value, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = value


cdef inline void from_bytes(Writes out, const uint8_t *pixels, Py_ssize_t n) noexcept nogil:
    for i in range(n):
        out[i] = pixels[i]


cdef inline void from_colour_bytes(
    Writes red, Writes green, Writes blue, const uint8_t *pixels, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(split_colours(red, green, blue, pixels, n), n):
        red[i], green[i], blue[i] = pixels[3 * i], pixels[3 * i + 1], pixels[3 * i + 2]


cdef inline uint8_t to_byte(float value) noexcept nogil:
    """Adding 2^23 rounds half to even, and leaves the integer in the lowest bits."""
    return <uint8_t>bits_of(clamped(value, ZERO, <float>255) + <float>8388608)


cdef inline void to_colour_bytes(
    uint8_t *pixels, Reads red, Reads green, Reads blue, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(join_colours(pixels, red, green, blue, n), n):
        pixels[3 * i], pixels[3 * i + 1] = to_byte(red[i]), to_byte(green[i])
        pixels[3 * i + 2] = to_byte(blue[i])
