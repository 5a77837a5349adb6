# Arithmetic that gives the same bits everywhere. opencl/maths.cl mirrors it operation by operation.
#
# A bare literal such as 1 or 0.5 is a double in Cython, so float code uses the names below.

cimport cython
from cython cimport floating
from libc.math cimport fabs, fabsf, sqrt, sqrtf
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

cdef extern from "cpu/runtime/support.h" nogil:
    ctypedef const float *Reads
    ctypedef float *Writes
    ctypedef const double *Reads64
    ctypedef double *Writes64
    const float ZERO "0.0f"
    const float QUARTER "0.25f"
    const float THIRD "(1.0f / 3)"
    const float HALF "0.5f"
    const float ONE "1.0f"
    const float TWO "2.0f"
    const float NOT_A_NUMBER "NAN"
    uint32_t bits_of(float)
    float from_bits(uint32_t)
    uint64_t bits_of64(double)
    double from_bits64(uint64_t)
    int count_ones(uint64_t)
    void prefetch(const void *)
    void transpose4(float *, Py_ssize_t, const float *, Py_ssize_t)
    uint64_t flush_denormals()
    void restore_mode(uint64_t)


# Cython takes a Vector for a float. Both operands of an operation must be Vectors.
cdef extern from "cpu/runtime/vectors.h" nogil:
    ctypedef float Vector
    const int WIDTH
    const int AT_ONCE
    Vector load(const float *)
    void store(float *, Vector)
    Vector broadcast(float)
    Vector add_exact_product(Vector, Vector, Vector)
    Vector accumulate(Vector, Vector, Vector)
    Vector shortened_lanes(Vector)
    Vector minima(Vector, Vector)
    Vector western(Vector previous, Vector, int)
    Vector eastern(Vector, Vector following, int)
    Py_ssize_t split_colours(float *, float *, float *, const uint8_t *, Py_ssize_t)
    Py_ssize_t join_colours(uint8_t *, Reads, Reads, Reads, Py_ssize_t)


cdef inline floating smaller(floating a, floating b) noexcept nogil:
    return a if a < b else b


cdef inline floating larger(floating a, floating b) noexcept nogil:
    return a if a > b else b


cdef inline float clamp(float x, float low, float high) noexcept nogil:
    return smaller(larger(x, low), high)


cdef inline float between(float a, float b, float t) noexcept nogil:
    return a + t * (b - a)


cdef inline float scaled(float u, float black, float white) noexcept nogil:
    """From black and white to 0 and 1."""
    return clamp((u - black) / (white - black), ZERO, ONE)


cdef inline float allowance(float room, float wanted) noexcept nogil:
    """The share of `wanted` that fits into `room`."""
    room = larger(room, ZERO)
    return room / wanted if room < wanted else ONE


cdef inline floating square_root(floating x) noexcept nogil:
    if floating is float:
        return sqrtf(x)
    else:
        return sqrt(x)


cdef inline Py_ssize_t reflect(Py_ssize_t i, Py_ssize_t n) noexcept nogil:
    """The index that i stands for on an axis that is mirrored again and again."""
    if <size_t>i < <size_t>n:
        return i
    if i < 0:
        i = -1 - i
    if i >= 2 * n:
        i %= 2 * n
    return i if i < n else 2 * n - 1 - i


cdef inline float decay32(float x) noexcept nogil:
    """exp(-x) for x >= 0, as 2^-n exp(r) with |r| <= ln(2)/2. From x = 88 on it is 0.

    ln(2) is taken in two parts, after Cody and Waite, so that r is nearly exact. The polynomial is
    Taylor's up to r², with three more terms fitted to that interval. The relative error is under
    1.2e-7.
    """
    x = smaller(x, <float>88)
    cdef float shifted = x * <float>1.44269504 + <float>12582912
    cdef float n = shifted - <float>12582912
    cdef float r = (n * <float>0.693359375 - x) - n * <float>2.12194440e-4
    cdef float p = r * <float>1.39485808e-3 + <float>8.37512880e-3
    p = (p * r + <float>4.16662183e-2) * r + <float>0.166664155
    p = ((p * r + HALF) * r + ONE) * r + ONE
    return p * from_bits((<uint32_t>127 - bits_of(shifted)) << 23)


cdef inline double decay64(double x) noexcept nogil:
    """Likewise, with Taylor's series up to r¹¹. The relative error is under 1e-14."""
    x = smaller(x, <double>709)
    cdef double shifted = x * 1.4426950408889634 + 6755399441055744.0
    cdef double n = shifted - 6755399441055744.0
    cdef double r = (n * 0.6931471803691238 - x) + n * 1.9082149292705877e-10
    # Summing in pairs (Estrin) shortens the chain for the sequential schemes.
    cdef double r2 = r * r
    cdef double r4 = r2 * r2
    cdef double low = (1.0 + r) + r2 * (0.5 + r * (1.0 / 6))
    cdef double middle = (1.0 / 24 + r * (1.0 / 120)) + r2 * (1.0 / 720 + r * (1.0 / 5040))
    cdef double high = (
        (1.0 / 40320 + r * (1.0 / 362880)) + r2 * (1.0 / 3628800 + r * (1.0 / 39916800))
    )
    cdef double scale = from_bits64((<uint64_t>1023 - bits_of64(shifted)) << 52)
    return (low + r4 * (middle + r4 * high)) * scale


cdef inline floating decay(floating x) noexcept nogil:
    if floating is float:
        return decay32(x)
    else:
        return decay64(x)


cdef inline float logarithm(float x) noexcept nogil:
    """ln(x) for x > 0, as e ln(2) + 2 artanh((m - 1)/(m + 1)) with m near 1.

    The polynomial is artanh's series up to the ninth power. The relative error is under 2.3e-7.
    """
    cdef int32_t e = (<int32_t>bits_of(x) - <int32_t>0x3f3504f3) >> 23
    cdef float m = from_bits(bits_of(x) - (<uint32_t>e << 23))
    cdef float s = (m - ONE) / (m + ONE)
    cdef float q = s * s
    cdef float p = (q * <float>0.222222222 + <float>0.285714286) * q + <float>0.4
    return ((p * q + <float>0.666666667) * q + TWO) * s + <float>e * <float>0.693147181


cdef inline floating cos_pi(floating y) noexcept nogil:
    """cos(π y) for 0 <= y <= 3, from the series of the sine, up to x¹³ or in float64 x²¹.

    The absolute error is under 1.6e-7, and in float64 under 3e-16.
    """
    cdef floating one = 1, two = 2
    y = smaller(y, larger(two - y, y - two))
    cdef floating x = (<floating>0.5 - y) * <floating>3.141592653589793
    cdef floating q = x * x, p = one
    cdef int k
    for k in range(20 if sizeof(floating) == 8 else 12, 0, -2):
        p = one - q * (one / <floating>(k * (k + 1))) * p
    return x * p


cdef enum:
    FAB_TYPE1, FAB_TYPE2, FAB_TYPE3, FAB_GILBOA


cdef inline floating fab_function(floating z, int kind, floating a, floating b) noexcept nogil:
    """The diffusivities of _fab_diffusivities.py, for z = |∇u|² / contrast²."""
    cdef floating one = 1, q, y
    if kind == FAB_TYPE2:
        return <floating>2 * decay(a * z) - decay(b * z)
    if kind == FAB_TYPE3:
        return <floating>1.5 * decay(a * z) - <floating>0.5
    if kind == FAB_GILBOA:
        return one / square_root(one + z) - a / (one + b * z)
    z = smaller(z, <floating>1e12)
    q = a * square_root(z) + b * z
    y = <floating>2.5 * q / (one + q)
    return cos_pi(y) / (one + y * y)


cdef inline floating one_sided_product(
    floating low, floating centre, floating high, floating scale
) noexcept nogil:
    """One axis of the nonstandard squared gradient (20) of the FAB paper."""
    return larger(((high - centre) * scale) * ((centre - low) * scale), <floating>0)
