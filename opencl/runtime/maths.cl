// Arithmetic that gives the same bits everywhere. It mirrors cpu/_maths.pxi operation by operation,
// where the polynomials' origins and errors are given.
//
// In all these files, a binary operator has a space on both sides and any other has not, and floats
// are not changed with += and its like. _denormals.py depends on that.

#include "groups.cl"

#define ZERO 0.0f
#define ONE 1.0f

// Not fmin and fmax, which leave the sign of zero open.
INLINE float smaller(float a, float b) { return a < b ? a : b; }
INLINE float larger(float a, float b) { return a > b ? a : b; }
INLINE float limit(float x, float low, float high) { return smaller(larger(x, low), high); }
INLINE float between(float a, float b, float t) { return a + t * (b - a); }

// From black and white to 0 and 1.
INLINE float scaled(float u, float black, float white) {
    return limit((u - black) / (white - black), ZERO, ONE);
}

// The share of `wanted` that fits into `room`.
INLINE float allowance(float room, float wanted) {
    room = larger(room, ZERO);
    return room < wanted ? room / wanted : ONE;
}

// The index that i stands for on an axis that is mirrored again and again.
INLINE int reflect(int i, int n) {
    if ((uint)i < (uint)n) return i;
    if (i < 0) i = -1 - i;
    if (i >= 2 * n) i %= 2 * n;
    return i < n ? i : 2 * n - 1 - i;
}

// exp(-x) for x >= 0.
INLINE float decay(float x) {
    x = smaller(x, 88.0f);
    float shifted = x * 1.44269504f + 12582912.0f;
    float n = shifted - 12582912.0f;
    float r = (n * 0.693359375f - x) - n * 2.12194440e-4f;
    float p = r * 1.39485808e-3f + 8.37512880e-3f;
    p = (p * r + 4.16662183e-2f) * r + 0.166664155f;
    p = ((p * r + 0.5f) * r + 1.0f) * r + 1.0f;
    return p * as_float((127u - as_uint(shifted)) << 23);
}

// ln(x) for x > 0.
INLINE float logarithm(float x) {
    float e = (float)((as_int(x) - 0x3f3504f3) >> 23);
    float m = as_float(as_uint(x) - ((as_uint(x) - 0x3f3504f3u) & 0xff800000u));
    float s = (m - 1.0f) / (m + 1.0f);
    float q = s * s;
    float p = (q * 0.222222222f + 0.285714286f) * q + 0.4f;
    return ((p * q + 0.666666667f) * q + 2.0f) * s + e * 0.693147181f;
}
