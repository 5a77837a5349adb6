# What all kernels take from the headers.
#
# A bare literal such as 1 or 0.5 is a double in Cython, so float code uses the names below.

cimport cython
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
    Vector picked(const float *table, Py_ssize_t length, const int32_t *indices)
    Py_ssize_t look_up_bytes(float *, const uint8_t *, const float *table, Py_ssize_t)
    Vector minima(Vector, Vector)
    Vector western(Vector previous, Vector, int)
    Vector eastern(Vector, Vector following, int)
    Py_ssize_t split_colours(float *, float *, float *, const uint8_t *, Py_ssize_t)
    Py_ssize_t join_colours(uint8_t *, Reads, Reads, Reads, Py_ssize_t)


cdef extern from "formulas/maths.h" nogil:
    enum: FAB_TYPE1, FAB_TYPE2, FAB_TYPE3, FAB_GILBOA
    ctypedef struct Rgb:
        float red, green, blue
    ctypedef struct Curve:
        pass
    float smaller(float, float)
    float larger(float, float)
    float clamped(float, float low, float high)
    float between(float, float, float share)
    float scaled(float, float black, float white)
    Py_ssize_t reflect(Py_ssize_t, Py_ssize_t length)


cdef extern from "formulas/sharpen_double.h" nogil:
    double smaller64(double, double)
    double larger64(double, double)
    double fab_function64(double z, int kind, double a, double b)
    double one_sided_product64(double low, double centre, double high, double scale)
