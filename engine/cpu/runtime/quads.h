/* Vectors of quads, for the integer convolutions that _network/quantised.py defines.
 *
 * A quad is four channels of 8 bits in one lane. The rings hold each feature plus ZERO_BYTE, since
 * x86 multiplies only unsigned bytes by signed ones.
 */
#ifndef IMDIFFUSE_QUADS_H
#define IMDIFFUSE_QUADS_H

#include "vectors.h"

#if WIDTH == 16
#define X86(name) _mm512_##name
typedef __m512i Register;
#elif WIDTH == 8
#define X86(name) _mm256_##name
typedef __m256i Register;
#elif WIDTH == 4 && defined(__x86_64__)
#include <emmintrin.h>
#define X86(name) _mm_##name
typedef __m128i Register;
#elif WIDTH == 4 && defined(__aarch64__)
#include <arm_neon.h>
#define NEON
#endif

/* So many vectors for each of AT_ONCE channels leave registers free for the partial products. */
#define VECTORS_AT_ONCE (AT_ONCE == 8 ? 3 : 2)

/* Quads lie in the rings and among the weights, which are arrays of floats. */
INLINE Lanes load_quads(const float *p) { Lanes v; memcpy(&v, p, sizeof v); return v; }
INLINE void store_quads(float *p, Lanes v) { memcpy(p, &v, sizeof v); }
INLINE Lanes every_lane(int32_t x) { Lanes zero = {0}; return zero + x; }
INLINE int32_t integer_at(const float *p) { int32_t x; memcpy(&x, p, sizeof x); return x; }

/* Each kind of processor has these:
 *
 * add_dot_products   sums + the four products of each lane. `at_once` takes the one instruction
 *                    for it, which only some processors have.
 * rectified_lanes    max(x, x >> 3)
 * as_floats          the nearest floats
 * packed             four channels below 2^31, rounded half to even and clipped to signed bytes
 * added_bytes        the sums of signed bytes, clipped likewise
 */
#ifdef X86
enum { ZERO_BYTE = 128 };

INLINE Lanes add_dot_products(Lanes sums, Lanes features, Lanes weights, int at_once) {
    const Register u = (Register)features, w = (Register)weights;
#if WIDTH == 16
    if (at_once) {  /* With the intrinsic, GCC 12 copies each sum, and takes twice as long. */
        __asm__("vpdpbusd %2, %1, %0" : "+v"(sums) : "v"(features), "v"(weights));
        return sums;
    }
#endif
#if WIDTH > 4
    /* The sum of two products is clipped to 16 bits here. The weights are such that it fits. */
    sums += (Lanes)X86(madd_epi16)(X86(maddubs_epi16)(u, w), X86(set1_epi16)(1));
#else
    sums += (Lanes)_mm_madd_epi16(u & _mm_set1_epi16(255), _mm_srai_epi16(_mm_slli_epi16(w, 8), 8))
        + (Lanes)_mm_madd_epi16(_mm_srli_epi16(u, 8), _mm_srai_epi16(w, 8));
#endif
    /* This keeps the order written. Products that are moved ahead push sums out of the registers. */
    __asm__ volatile("" : "+v"(sums));
    return sums;
}

INLINE Lanes rectified_lanes(Lanes x) {
#if WIDTH > 4
    return (Lanes)X86(max_epi32)((Register)x, (Register)(x >> 3));
#else
    return (x & ~(x >> 31)) | (x >> 3 & x >> 31);
#endif
}

INLINE Vector as_floats(Lanes x) { return X86(cvtepi32_ps)((Register)x); }

INLINE Lanes packed(Vector a, Vector b, Vector c, Vector d) {
    const Register bytes = X86(packs_epi16)(
        X86(packs_epi32)(X86(cvtps_epi32)(a), X86(cvtps_epi32)(b)),
        X86(packs_epi32)(X86(cvtps_epi32)(c), X86(cvtps_epi32)(d)));
    /* Each 16 bytes are now aaaa bbbb cccc dddd, and must be transposed. */
#if WIDTH == 16
    return (Lanes)_mm512_shuffle_epi8(bytes, _mm512_set4_epi32(0x0f0b0703, 0x0e0a0602, 0x0d090501, 0x0c080400));
#elif WIDTH == 8
    const __m128i order = _mm_set_epi32(0x0f0b0703, 0x0e0a0602, 0x0d090501, 0x0c080400);
    return (Lanes)_mm256_shuffle_epi8(bytes, _mm256_broadcastsi128_si256(order));
#else
    const Register pairs = _mm_unpacklo_epi8(bytes, _mm_srli_si128(bytes, 8));
    return (Lanes)_mm_unpacklo_epi8(pairs, _mm_srli_si128(pairs, 8));
#endif
}

INLINE Lanes added_bytes(Lanes a, Lanes b) { return (Lanes)X86(adds_epi8)((Register)a, (Register)b); }

#elif defined(NEON)
enum { ZERO_BYTE = 0 };

INLINE Lanes add_dot_products(Lanes sums, Lanes features, Lanes weights, int at_once) {
    const int8x16_t u = (int8x16_t)features, w = (int8x16_t)weights;
    if (at_once) {
        __asm__(".arch armv8.2-a+dotprod\n\tsdot %0.4s, %1.16b, %2.16b" : "+w"(sums) : "w"(u), "w"(w));
        return sums;
    }
    /* The sum of two products fits 16 bits, since no weight is -128. */
    const int16x8_t pairs = vpaddq_s16(vmull_s8(vget_low_s8(u), vget_low_s8(w)), vmull_high_s8(u, w));
    return (Lanes)vpadalq_s16((int32x4_t)sums, pairs);
}

INLINE Lanes rectified_lanes(Lanes x) { return (Lanes)vmaxq_s32((int32x4_t)x, (int32x4_t)(x >> 3)); }
INLINE Vector as_floats(Lanes x) { return (Vector)vcvtq_f32_s32((int32x4_t)x); }

INLINE int8x8_t two_channels(Vector a, Vector b) {
    return vqmovn_s16(vqmovn_high_s32(vqmovn_s32(vcvtnq_s32_f32((float32x4_t)a)), vcvtnq_s32_f32((float32x4_t)b)));
}

INLINE Lanes packed(Vector a, Vector b, Vector c, Vector d) {
    const uint8x16_t order = {0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15};
    return (Lanes)vqtbl1q_s8(vcombine_s8(two_channels(a, b), two_channels(c, d)), order);
}

INLINE Lanes added_bytes(Lanes a, Lanes b) { return (Lanes)vqaddq_s8((int8x16_t)a, (int8x16_t)b); }

#else
enum { ZERO_BYTE = 0 };

typedef union { Lanes lanes; Vector vector; int32_t sums[WIDTH]; float floats[WIDTH]; int8_t bytes[4 * WIDTH]; } Parts;

INLINE int8_t clipped_byte(int32_t x) { return (int8_t)(x < -128 ? -128 : x > 127 ? 127 : x); }

INLINE Lanes add_dot_products(Lanes sums, Lanes features, Lanes weights, int at_once) {
    Parts out = {sums}, u = {features}, w = {weights};
    for (int i = 0; i < 4 * WIDTH; i++) out.sums[i / 4] += u.bytes[i] * w.bytes[i];
    return out.lanes;
}

INLINE Lanes rectified_lanes(Lanes x) { return (x & ~(x >> 31)) | (x >> 3 & x >> 31); }

INLINE Vector as_floats(Lanes x) {
    Parts in = {x}, out;
    for (int i = 0; i < WIDTH; i++) out.floats[i] = (float)in.sums[i];
    return out.vector;
}

INLINE Lanes packed(Vector a, Vector b, Vector c, Vector d) {
    Parts in[4], out;
    in[0].vector = a, in[1].vector = b, in[2].vector = c, in[3].vector = d;
    for (int i = 0; i < 4 * WIDTH; i++) out.bytes[i] = clipped_byte((int32_t)lrintf(in[i % 4].floats[i / 4]));
    return out.lanes;
}

INLINE Lanes added_bytes(Lanes a, Lanes b) {
    Parts out = {a}, in = {b};
    for (int i = 0; i < 4 * WIDTH; i++) out.bytes[i] = clipped_byte(out.bytes[i] + in.bytes[i]);
    return out.lanes;
}
#endif

/* Four features of 0 as a ring holds them. An exclusive or with it adds ZERO_BYTE, or takes it off. */
#define ZERO_QUAD ((int32_t)(ZERO_BYTE * 0x01010101u))
INLINE Lanes load_signed(const float *p) { return load_quads(p) ^ ZERO_QUAD; }
INLINE void store_signed(float *p, Lanes v) { store_quads(p, v ^ ZERO_QUAD); }

#endif
