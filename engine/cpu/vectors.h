/* Vectors of the machine's own width, for kernels that keep values in registers across rows. */
#ifndef IMDIFFUSE_VECTORS_H
#define IMDIFFUSE_VECTORS_H

#include <stdint.h>
#include <string.h>

#if defined(__GNUC__) && defined(__AVX512F__)
#include <immintrin.h>
#define WIDTH 16
#elif defined(__GNUC__) && defined(__AVX2__)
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
