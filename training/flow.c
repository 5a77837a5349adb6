/* One diffusion step and its derivative. PyTorch's own operations would take longer than the network.
 *
 * Across the link from pixel i to j = i + offset flows w d, where
 *   d = u_j - u_i,  z = (b/a)^2 + mean(d^2)/c^2,  w = max((1 + CUT)/(1 + z) - CUT, 0) / 3.
 * An image is [channel][slice][row][column], and the network's output [slice][output][row/2][column/2].
 */
#include <string.h>

#define CUT (1.0f / 64)
#define TINY 1e-12f
#define MAX_WIDTH 1024
#define INLINE static inline __attribute__((always_inline))

typedef struct { int dz, dy, dx, gradient, contrast, chroma; } Step;
typedef struct { int channels, depth, height, width, outputs; } Shape;

/* With `later`, the loss's derivative by the step's result, `out` gets the derivative by `u`. */
INLINE void step(
    const Shape s, const int channels, const Step t, const float *u, const float *valid,
    const float *net, float *out, const float *later, float *net_slope, const int back
) {
    const long size = (long)s.depth * s.height * s.width, block = s.height * s.width / 4;
    const long o = ((long)t.dz * s.height + t.dy) * s.width + t.dx;
    const int first = t.dx < 0 ? -t.dx : 0, stop = t.dx > 0 ? s.width - t.dx : s.width;
    const long odd = t.chroma ? 0 : block;
    const float grey = t.chroma ? 1.0f / channels : 0;
    float b[MAX_WIDTH], A[MAX_WIDTH], C[MAX_WIDTH], f[3][MAX_WIDTH];
    float by_b[MAX_WIDTH] = {0}, by_A[MAX_WIDTH] = {0}, by_C[MAX_WIDTH] = {0};
    memcpy(out, back ? later : u, channels * size * sizeof(float));
    for (int z = 0; z < s.depth - t.dz; z++)
        for (int y = t.dy < 0 ? -t.dy : 0; y < s.height - (t.dy > 0 ? t.dy : 0); y++) {
            const long i = ((long)z * s.height + y) * s.width;
            const long at = z * s.outputs * block + y / 2 * (s.width / 2);
            const long at_b = at + t.gradient * block + 2 * (y & 1) * odd;
            const long at_a = at + t.contrast * block, at_c = at_a + block;
            for (int x = 0; x < s.width / 2; x++) {
                b[2 * x] = net[at_b + x], b[2 * x + 1] = net[at_b + odd + x];
                A[2 * x] = A[2 * x + 1] = 1 / (net[at_a + x] * net[at_a + x] + TINY);
                C[2 * x] = C[2 * x + 1] = 1 / (net[at_c + x] * net[at_c + x] + TINY);
            }
#pragma omp simd
            for (int x = first; x < stop; x++) {
#define ACROSS(p, c) (c < channels ? p[c * size + i + x + o] - p[c * size + i + x] : 0)
                float d0 = ACROSS(u, 0), d1 = ACROSS(u, 1), d2 = ACROSS(u, 2);
                float mean = (d0 + d1 + d2) * grey;
                if (channels > 1) d0 -= mean, d1 -= mean, d2 -= mean;
                float q = (d0 * d0 + d1 * d1 + d2 * d2) / channels;
                float g = 1 / (1 + b[x] * b[x] * A[x] + q * C[x]);
                float w = ((1 + CUT) * g - CUT) / 3 * valid[i + x] * valid[i + x + o];
                w = w > 0 ? w : 0;
                if (!back) {
                    f[0][x] = w * d0, f[1][x] = w * d1, f[2][x] = w * d2;
                    continue;
                }
                float e0 = ACROSS(later, 0), e1 = ACROSS(later, 1), e2 = ACROSS(later, 2);
                mean = (e0 + e1 + e2) * grey;
                if (channels > 1) e0 -= mean, e1 -= mean, e2 -= mean;
                float by_z = (e0 * d0 + e1 * d1 + e2 * d2) * g * g * ((1 + CUT) / 3);
                by_z = w > 0 ? by_z : 0;
                float pull = by_z * 2 * C[x] / channels;
                f[0][x] = w * e0 - pull * d0, f[1][x] = w * e1 - pull * d1;
                f[2][x] = w * e2 - pull * d2;
                by_b[x] = by_z * 2 * b[x] * A[x];
                by_A[x] = by_z * (b[x] * b[x] * A[x]) * A[x], by_C[x] = by_z * (q * C[x]) * C[x];
            }
            for (int c = 0; c < channels; c++) {
                for (int x = first; x < stop; x++) out[c * size + i + x] += f[c][x];
                for (int x = first; x < stop; x++) out[c * size + i + x + o] -= f[c][x];
            }
            if (!back) continue;
            for (int x = 0; x < s.width / 2; x++) net_slope[at_b + x] += by_b[2 * x];
            for (int x = 0; x < s.width / 2; x++) net_slope[at_b + odd + x] += by_b[2 * x + 1];
            for (int x = 0; x < s.width / 2; x++)
                net_slope[at_a + x] -= 2 * net[at_a + x] * (by_A[2 * x] + by_A[2 * x + 1]);
            for (int x = 0; x < s.width / 2; x++)
                net_slope[at_c + x] -= 2 * net[at_c + x] * (by_C[2 * x] + by_C[2 * x + 1]);
        }
}

static long samples(const Shape *s) { return (long)s->channels * s->depth * s->height * s->width; }

/* `states` starts with the noisy image, and gets the result of each step after it. */
void forward(
    const Shape *s, const Step *steps, int count, float *states, const float *valid, const float *net
) {
    for (int k = 0; k < count; k++) {
        float *u = states + k * samples(s);
        if (s->channels == 1) step(*s, 1, steps[k], u, valid, net, u + samples(s), 0, 0, 0);
        else step(*s, 3, steps[k], u, valid, net, u + samples(s), 0, 0, 0);
    }
}

/* The last state is replaced by the loss's derivative before the call, and all are used up. */
void backward(
    const Shape *s, const Step *steps, int count, float *states, const float *valid, const float *net,
    float *spare, float *net_slope
) {
    float *later = states + count * samples(s), *out = spare;
    for (int k = count - 1; k >= 0; k--) {
        float *u = states + k * samples(s), *swap = later;
        if (s->channels == 1) step(*s, 1, steps[k], u, valid, net, out, later, net_slope, 1);
        else step(*s, 3, steps[k], u, valid, net, out, later, net_slope, 1);
        later = out, out = swap;
    }
}
