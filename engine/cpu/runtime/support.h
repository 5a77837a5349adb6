/* What Cython cannot say: restrict, float literals, bit casts and the floating-point mode. */
#ifndef IMDIFFUSE_SUPPORT_H
#define IMDIFFUSE_SUPPORT_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* clang-cl has their extensions too, but calls itself MSVC. */
#if defined(__GNUC__) || defined(__clang__)
#define GCC_OR_CLANG
#endif

/* The words that the headers of formulas/ leave to each backend. */
#ifdef GCC_OR_CLANG
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")
#else
#define INLINE static __forceinline
#define UNROLLED
#endif
#define GLOBAL
#define OPEN_ENDED 1
#define square_root sqrtf
#define square_root64 sqrt
#define magnitude fabsf
typedef ptrdiff_t Index;
typedef int64_t Whole;
typedef const float *Line;
typedef struct { Line first; Index stride; } Channels;
#define at(line, x) (line)[x]
#define channel_at(channels, channel, x) (channels).first[(channel) * (channels).stride + (x)]

typedef const float *__restrict Reads;
typedef float *__restrict Writes;
typedef const double *__restrict Reads64;
typedef double *__restrict Writes64;

/* Runs task(job, index, thread) for each index below `count`, on threads numbered below `threads`.
 * It is called with the GIL, and releases it meanwhile. threads.h has the one there is. */
typedef void (*Task)(const void *job, ptrdiff_t index, int thread);
typedef void (*Parallel)(Task task, const void *job, ptrdiff_t count, int threads);

#define BIT_CAST(name, from, to) \
    static inline to name(from x) { to y; memcpy(&y, &x, sizeof y); return y; }
BIT_CAST(bits_of, float, uint32_t)
BIT_CAST(from_bits, uint32_t, float)
BIT_CAST(bits_of64, double, uint64_t)
BIT_CAST(from_bits64, uint64_t, double)

#ifdef GCC_OR_CLANG
#define count_ones(word) __builtin_popcountll(word)
#define prefetch(p) __builtin_prefetch(p, 0, 2)
#else
static inline int count_ones(uint64_t word) {
    int n = 0;
    for (; word; word &= word - 1) n++;
    return n;
}
#define prefetch(p) ((void)0)
#endif

/* Denormals count as zero, as on GPUs. Each thread sets this for its work and then restores it. */
#if defined(__x86_64__) || defined(_M_X64)
#include <xmmintrin.h>
static inline uint64_t flush_denormals(void) {
    unsigned mode = _mm_getcsr();
    _mm_setcsr((mode & ~0x6000u) | 0x9fc0u); /* also: round to nearest, and never trap */
    return mode;
}
static inline void restore_mode(uint64_t mode) { _mm_setcsr((unsigned)mode); }
#elif defined(__aarch64__)
static inline void restore_mode(uint64_t mode) {
    __asm__ volatile("msr fpcr, %0" : : "r"(mode) : "memory");
}
static inline uint64_t flush_denormals(void) {
    uint64_t mode;
    __asm__ volatile("mrs %0, fpcr" : "=r"(mode));
    restore_mode((mode & ~(UINT64_C(3) << 22)) | UINT64_C(1) << 24);
    return mode;
}
#else
static inline uint64_t flush_denormals(void) { return 0; }
static inline void restore_mode(uint64_t mode) { (void)mode; }
#endif

/* No compiler finds the shuffles of a transposition by itself. */
static inline void transpose4(float *out, ptrdiff_t out_pitch, const float *in, ptrdiff_t pitch) {
#if defined(__x86_64__) || defined(_M_X64)
    __m128 a = _mm_loadu_ps(in), b = _mm_loadu_ps(in + pitch);
    __m128 c = _mm_loadu_ps(in + 2 * pitch), d = _mm_loadu_ps(in + 3 * pitch);
    _MM_TRANSPOSE4_PS(a, b, c, d);
    _mm_storeu_ps(out, a);
    _mm_storeu_ps(out + out_pitch, b);
    _mm_storeu_ps(out + 2 * out_pitch, c);
    _mm_storeu_ps(out + 3 * out_pitch, d);
#else
    for (int i = 0; i < 4; i++)
        for (int j = 0; j < 4; j++) out[j * out_pitch + i] = in[i * pitch + j];
#endif
}

#if defined(__x86_64__) && defined(_MSC_VER)
/* Microsoft's libraries lack __builtin_cpu_supports. These are bits of CPUID's leaf 7, and the
 * registers that the system must save. FMA, POPCNT and XGETBV are always asked for. */
static inline int supports(unsigned features, unsigned more_features, unsigned registers) {
    const unsigned basics = 1u << 12 | 1u << 23 | 1u << 27;
    unsigned a, b, c, d, leaves;
    __asm__("cpuid" : "=a"(leaves), "=b"(b), "=c"(c), "=d"(d) : "0"(0));
    __asm__("cpuid" : "=a"(a), "=b"(b), "=c"(c), "=d"(d) : "0"(1));
    if (leaves < 7 || (c & basics) != basics) return 0;
    __asm__("cpuid" : "=a"(a), "=b"(b), "=c"(c), "=d"(d) : "0"(7), "2"(0));
    if ((c & more_features) != more_features) return 0;
    __asm__ volatile("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
    return (b & features) == features && (a & registers) == registers;
}
#define HAS_AVX2 supports(1u << 5, 0, 0x06)
#define HAS_AVX512 supports(1u << 5 | 1u << 16 | 1u << 17 | 1u << 30 | 1u << 31, 0, 0xe6)
#define HAS_DOT_PRODUCT supports(0, 1u << 11, 0xe6)
#elif defined(__x86_64__) && defined(GCC_OR_CLANG)
#define HAS_AVX2 \
    (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") && \
     __builtin_cpu_supports("popcnt"))
#define HAS_AVX512 \
    (HAS_AVX2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") && \
     __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq"))
#define HAS_DOT_PRODUCT __builtin_cpu_supports("avx512vnni")
#else
#define HAS_AVX2 0
#define HAS_AVX512 0
#if defined(__aarch64__) && defined(__linux__)
#include <sys/auxv.h>
#define HAS_DOT_PRODUCT (getauxval(AT_HWCAP) >> 20 & 1) /* HWCAP_ASIMDDP */
#elif defined(__aarch64__) && defined(__ARM_FEATURE_DOTPROD)
#define HAS_DOT_PRODUCT 1
#else
#define HAS_DOT_PRODUCT 0
#endif
#endif

#endif
