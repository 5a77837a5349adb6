/* Vectors of the machine's own width, for kernels that keep values in registers across rows. */
#ifndef IMDIFFUSE_VECTORS_H
#define IMDIFFUSE_VECTORS_H

#include <stdint.h>
#include <string.h>

#if defined(__GNUC__) && defined(__AVX512F__)
#include <immintrin.h>
#define WIDTH 16
#elif defined(__GNUC__) && defined(__AVX2__)
#include <immintrin.h>
#define WIDTH 8
#define FROM(n) n, n + 1, n + 2, n + 3, n + 4, n + 5, n + 6, n + 7
#elif defined(__GNUC__)
#define WIDTH 4
#define FROM(n) n, n + 1, n + 2, n + 3
#else
#define WIDTH 1
#endif

#if WIDTH > 1
typedef float Vector __attribute__((vector_size(4 * WIDTH)));
typedef int32_t Lanes __attribute__((vector_size(4 * WIDTH)));
#else
typedef float Vector;
typedef int32_t Lanes;
#endif

/* The lanes of two vectors that lie side by side, from the constant lane n <= WIDTH on. */
#if WIDTH == 16
#define WINDOW(low, high, n) ((Vector)_mm512_alignr_epi32((__m512i)(high), (__m512i)(low), n))
#elif WIDTH == 1
#define WINDOW(low, high, n) ((n) ? (high) : (low))
#elif defined(__clang__)
#define WINDOW(low, high, n) __builtin_shufflevector(low, high, FROM(n))
#else
#define WINDOW(low, high, n) __builtin_shuffle(low, high, (Lanes){FROM(n)})
#endif
#define western(previous, v, n) WINDOW(previous, v, WIDTH - n)
#define eastern(v, next, n) WINDOW(v, next, n)

static inline Vector broadcast(float x) { Vector zero = {0}; return x - zero; }
static inline Vector load(const float *p) { Vector v; memcpy(&v, p, sizeof v); return v; }
static inline void store(float *p, Vector v) { memcpy(p, &v, sizeof v); }

/* sum + a * b, where the product is exact: it does not matter whether it is fused. */
static inline Vector add_exact_product(Vector sum, Vector a, Vector b) {
#if WIDTH == 16
    return _mm512_fmadd_ps(a, b, sum);
#elif WIDTH == 8 && defined(__FMA__)
    return _mm256_fmadd_ps(a, b, sum);
#else
    return sum + a * b;
#endif
}

/* `shortened` of _strips.pxi in each lane. */
static inline Vector shortened_lanes(Vector v) {
    Lanes bits, kept;
    memcpy(&bits, &v, sizeof v);
    kept = (bits & INT32_MAX) > 0x219392ef; /* 1e-18f */
    bits = (bits + 0x80) & -0x100 & (WIDTH > 1 ? kept : -kept);
    memcpy(&v, &bits, sizeof v);
    return v;
}

/* So many sums of three vectors each fit the registers. */
#if WIDTH == 16 || defined(__aarch64__)
#define AT_ONCE 8
#else
#define AT_ONCE 4
#endif

/* a < b ? a : b in each lane. */
static inline Vector minima(Vector a, Vector b) {
#if WIDTH == 16
    return _mm512_min_ps(a, b);
#elif WIDTH > 1
    Lanes less = a < b;
    return (Vector)((less & (Lanes)a) | (~less & (Lanes)b));
#else
    return a < b ? a : b;
#endif
}

#endif
