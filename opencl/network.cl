// The kernels of _network.py. It mirrors cpu/_network.pxi.

#include "strips.cl"

enum { KEEP, RECTIFY, CONTRAST };
// A work item of a convolution computes so many channels.
enum { OUTPUTS = 8 };

#define THIRD (1.0f / 3)

// Pixel (z, y, x) of the block in column 0, in the work item's columns. The four pixels of a block
// are `step` channels apart.
INLINE real pixels(const Call *c, int operand, int channel, int step, int z, int y, int x) {
    channel += step * (2 * (y & 1) + (x & 1));
    return LOAD(strip_line(c, operand, channel, z, y >> 1) + (x >> 1) + c->x);
}

// From each pixel to the next column, row and slice; in brightness and opponent colours.
INLINE void differences(const Call *c) {
    __global const Strip *s = c->strips;
    int each = 4 * s->channels / s[1].channels;
    for (int channel = 0; channel < each; channel++) {
        int y = 2 * c->y + channel % 4 / 2, x = channel % 2;
        int far_z = c->z + (channel / 4 == 2), far_y = y + (channel / 4 == 1);
        if (!has_row(c, 1, far_z, far_y >> 1)) far_z = c->z, far_y = y;
#define DIFFERENCE(colour) \
    (pixels(c, 1, 4 * colour, 1, far_z, far_y, x + (channel < 4)) \
        - pixels(c, 1, 4 * colour, 1, c->z, y, x)) * c->constants->scale
        __global float *out = own_line(c, channel) + c->x;
        real red = DIFFERENCE(0);
        if (s[1].channels == 4) {
            STORE(shortened(red), out);
            continue;
        }
        real green = DIFFERENCE(1), blue = DIFFERENCE(2);
        STORE(shortened(((red + blue) + green) * THIRD), out);
        STORE(shortened((red - blue) * 0.5f), out + each * s->line);
        STORE(shortened((red + blue) * 0.25f - green * 0.5f), out + 2 * each * s->line);
    }
    put_rims(c, 0, s->channels, 0.0f);
}
STRIP_KERNEL(differences)

// The product has at most 24 significant bits, so it does not matter whether it is fused.
INLINE real add_exact_product(real sum, real u, float weight) {
#pragma OPENCL FP_CONTRACT ON
    return u * weight + sum;
}

// Options: the reach over slices, rows and columns; the finish; whether to add an input; and else
// where its biases start.
INLINE void convolve(const Call *c) {
    __global const Strip *s = c->strips;
    __global const long *o = c->options;
    int taps = 1 + 2 * (o[0] + o[1]), columns = 1 + 2 * o[2], channels = s[1].channels;
    real sums[OUTPUTS];
#pragma unroll
    for (int k = 0; k < OUTPUTS; k++) sums[k] = ZERO;
    for (int tap = 0; tap < taps; tap++) {
        int z = c->z + o[0] * (tap - 1), y = c->y + o[1] * (tap - 1);
        if (!has_row(c, 1, z, y)) continue;
        __global const float *line = strip_line(c, 1, 0, z, y) + c->x - o[2];
        __global const float *weight = c->weights + (c->part * taps + tap) * channels * columns * OUTPUTS;
        for (int channel = 0; channel < channels; channel++, line += s[1].line)
            for (int column = 0; column < columns; column++, weight += OUTPUTS) {
                real u = LOAD(line + column);
#pragma unroll
                for (int k = 0; k < OUTPUTS; k++) sums[k] = add_exact_product(sums[k], u, weight[k]);
            }
    }
    int first = c->part * OUTPUTS;
    __global float *out = own_line(c, first) + c->x;
    __global const float *biases = c->constants->biases + o[5] + first;
    __global const float *skip = strip_line(c, 2, first, c->z, c->y) + c->x;
#pragma unroll
    for (int k = 0; k < OUTPUTS; k++) {
        real sum = sums[k] + (o[4] ? LOAD(skip + k * s[2].line) : (real)(biases[k]));
        if (o[3] == CONTRAST) {
            sum *= c->constants->strength;
            sum = ONE / (sum * sum + 1e-24f);
        } else {
            sum = shortened(o[3] == RECTIFY ? larger(sum, sum * 0.125f) : sum);
        }
        STORE(sum, out + k * s->line);
    }
    put_rims(c, first, first + OUTPUTS, 0.0f);
}
STRIP_KERNEL(convolve)

typedef struct { real red, green, blue; } Rgb;

// A pixel has two links in a step, so each may use up under half of its room in the range.
INLINE real fitting_share(real flux, real start, real end, __global const float *ends) {
    real up = smaller(ends[1] - start, end - ends[0]), down = smaller(start - ends[0], ends[1] - end);
    return allowance(0.49f * (flux > ZERO ? up : down), fabs(flux));
}

INLINE Rgb colours(const Call *c, int z, int y, int x) {
    real first = pixels(c, 1, 0, 1, z, y, x);
    if (c->strips->channels == 4) return (Rgb){first, ZERO, ZERO};
    return (Rgb){first, pixels(c, 1, 4, 1, z, y, x), pixels(c, 1, 8, 1, z, y, x)};
}

// What flows into a pixel across its link. Grey images have only `red`.
// Options: the offset of a link; its channels of gradients and contrasts; whether only chroma flows.
INLINE Rgb flux_from(const Call *c, int z, int y, int x) {
    __global const long *o = c->options;
    __global const float *k = c->constants->ends;
    const float scale = c->constants->scale;
    if (!has_row(c, 1, z, y >> 1) || !has_row(c, 1, z + o[0], (y + o[1]) >> 1))
        return (Rgb){ZERO, ZERO, ZERO};
    Rgb u = colours(c, z, y, x), v = colours(c, z + o[0], y + o[1], x + o[2]);
    real red = v.red - u.red, green = v.green - u.green, blue = v.blue - u.blue;
    if (o[5]) {
        real mean = ((red + blue) + green) * THIRD;
        red -= mean, green -= mean, blue -= mean;
    }
    real r = red * scale, g = green * scale, b = blue * scale;
    real square = c->strips->channels == 4 ? r * r : ((r * r + b * b) + g * g) * THIRD;
    real gradient = pixels(c, 2, o[3], 1 - o[5], z, y, x);
    real ratio = (gradient * gradient) * pixels(c, 3, o[4], 0, z, y, x)
        + square * pixels(c, 3, o[4] + 1, 0, z, y, x);
    real w = larger((65.0f / 192) / (ONE + ratio) - 1.0f / 192, ZERO);
    red *= w, green *= w, blue *= w;
    if (o[5]) {
        w = smaller(
            fitting_share(red, u.red, v.red, k), fitting_share(green, u.green, v.green, k + 2));
        w = smaller(w, fitting_share(blue, u.blue, v.blue, k + 4));
        red *= w, green *= w, blue *= w;
    }
    return (Rgb){
        square > 1e-24f ? red : ZERO, square > 1e-24f ? green : ZERO, square > 1e-24f ? blue : ZERO};
}

// One step of diffusion along one direction.
INLINE void exchange(const Call *c) {
    __global const long *o = c->options;
    for (int place = 0; place < 4; place++) {
        int y = 2 * c->y + place / 2, x = place % 2;
        Rgb u = colours(c, c->z, y, x), gain = flux_from(c, c->z, y, x);
        Rgb loss = flux_from(c, c->z - o[0], y - o[1], x - o[2]);
        STORE(u.red + (gain.red - loss.red), own_line(c, place) + c->x);
        if (c->strips->channels == 4) continue;
        STORE(u.green + (gain.green - loss.green), own_line(c, 4 + place) + c->x);
        STORE(u.blue + (gain.blue - loss.blue), own_line(c, 8 + place) + c->x);
    }
    put_rims(c, 0, c->strips->channels, NAN);
}
STRIP_KERNEL(exchange)
