// The rings of _graph/layers.py. _graph/layer_kernels.py explains the fields of the options.
// An image has a channel for each pixel of a block of 2×2. A kernel
// computes the row y of the slice z, and x counts from the result's first column.
#pragma once
#include "maths.h"

// A row starts LEAD floats into its line. RIM samples on either side hold what lies outside the
// image. Weights come in groups of OUTPUTS channels.
enum { LEAD = 16, RIM = 4, OUTPUTS = 8 };
enum { KEEP, RECTIFY, CONTRAST, TO_FLOATS };

typedef struct { Whole z0, z1, y0, y1, x0, x1, slices, rows, channels, line; } Ring;
// Where slices lie in an image: its shape, strides and start, and the start of each channel.
// There are at most four: three colours, and the noise that is left in a time-lapse.
typedef struct {
    Whole depth, high, wide, z_stride, y_stride, x_stride, start, masked, planes, plane[4];
} View;
// The reach along each axis; what is done to the sums; whether the second input is added to them;
// and else where their biases start among the constants.
typedef struct { Whole slices, rows, columns, finish, adds_input, first_bias; } Convolution;
// The offset of a link; its channels of gradients and of gates; whether only colour flows.
typedef struct { Whole z, y, x, gradient, gate, chroma; } Step;
typedef GLOBAL const float *Input;
// The result and three inputs.
typedef struct {
    GLOBAL const Ring *rings;
    GLOBAL float *data[4];
    GLOBAL const Whole *options;
    Input weights, constants;
} Call;

INLINE int has_row(const Call *c, int operand, int z, int y) {
    GLOBAL const Ring *s = c->rings + operand;
    return z >= s->z0 && z < s->z1 && y >= s->y0 && y < s->y1;
}

// Column 0 of channel 0, in a row that the operand has.
INLINE GLOBAL float *ring_row(const Call *c, int operand, int z, int y) {
    GLOBAL const Ring *s = c->rings + operand;
    int slot = (int)(z - s->z0) % (int)s->slices * s->rows + (int)(y - s->y0) % (int)s->rows;
    return c->data[operand] + (slot * s->channels * s->line + LEAD - s->x0);
}

// The first sample of one channel, in the row of the result that the kernel computes.
INLINE GLOBAL float *result_line(const Call *c, int channel, int z, int y) {
    return ring_row(c, 0, z, y) + channel * c->rings->line + c->rings->x0;
}

// For the pixel at this place of a block, from 0 to 3, where the options are a View: how many blocks
// of a row have it inside the image, and where the first lies in a plane.
INLINE Whole pixels_in_line(const Call *c, int y, int place) {
    GLOBAL const View *v = (GLOBAL const View *)c->options;
    Whole stop = (v->wide - place % 2 + 1) / 2;
    stop = stop < c->rings->x1 ? stop : c->rings->x1;
    return 2 * y + place / 2 < v->high && stop > c->rings->x0 ? stop - c->rings->x0 : 0;
}

INLINE Whole first_pixel(const Call *c, int z, int y, int place) {
    GLOBAL const View *v = (GLOBAL const View *)c->options;
    Whole row = 2 * y + place / 2, column = 2 * c->rings->x0 + place % 2;
    return v->start + z * v->z_stride + row * v->y_stride + column * v->x_stride;
}

// The line of pixel (z, y, x) of the block in column 0, whose pixels are `step` channels apart.
INLINE Input pixel_line(const Call *c, int operand, int channel, int step, int z, int y, int x) {
    channel += step * (2 * (y & 1) + (x & 1));
    return ring_row(c, operand, z, y >> 1) + channel * c->rings[operand].line + (x >> 1) + c->rings->x0;
}

// Differences have four channels for each of column, row and slice. These are their two ends.
INLINE Input link_start(const Call *c, int channel, int z, int y) {
    return pixel_line(c, 1, 0, 1, z, 2 * y + channel % 4 / 2, channel % 2);
}

INLINE Input link_end(const Call *c, int channel, int z, int y) {
    int row = 2 * y + channel % 4 / 2 + (channel / 4 == 1), column = channel % 2 + (channel < 4);
    int slice = z + (channel / 4 == 2), inside = has_row(c, 1, slice, row >> 1);
    return inside ? pixel_line(c, 1, 0, 1, slice, row, column) : link_start(c, channel, z, y);
}

INLINE Rgb colour_step(Input u, Input v, Index p, Index x) {
    return (Rgb){v[x] - u[x], v[p + x] - u[p + x], v[2 * p + x] - u[2 * p + x]};
}

INLINE Rgb without_mean(Rgb d) {
    float mean = ((d.red + d.blue) + d.green) * THIRD;
    return (Rgb){d.red - mean, d.green - mean, d.blue - mean};
}

INLINE Rgb scaled_by(Rgb d, float w) { return (Rgb){w * d.red, w * d.green, w * d.blue}; }
INLINE float mean_square(Rgb d) { return ((d.red * d.red + d.blue * d.blue) + d.green * d.green) * THIRD; }

// Rounded to 16 significant bits. What could breed denormals is 0, and so is NaN.
INLINE float shortened(float x) {
    return magnitude(x) > 1e-18f ? from_bits((bits_of(x) + 0x80u) & 0xffffff00u) : ZERO;
}

// A link from the pixel (z, y, x) of a block, and what the network has set for it. The channels of
// its ends lie `pitch` apart, and those of their limits `limit_pitch`.
typedef struct {
    Input start, end, gradient, gate, steepness, start_limits, end_limits;
    Index pitch, limit_pitch;
} Link;

// The gates are in the input `gates`; if that is the second, the third has limits. A link that would
// start outside the image is replaced by one that ends where it starts, as is one that leaves it.
INLINE Link link_along(const Call *c, Step o, int z, int y, int x, int behind, int gates) {
    int inside = behind ? has_row(c, 1, z - o.z, (y - o.y) >> 1) : has_row(c, 1, z + o.z, (y + o.y) >> 1);
    int dz = inside * o.z, dy = inside * o.y, dx = inside * o.x;
    z -= behind * dz, y -= behind * dy, x -= behind * dx;
    Input gate = pixel_line(c, gates, o.gate, 0, z, y, x);
    return (Link){
        pixel_line(c, 1, 0, 1, z, y, x), pixel_line(c, 1, 0, 1, z + dz, y + dy, x + dx),
        pixel_line(c, 2, o.gradient, 1 - o.chroma, z, y, x), gate, gate + c->rings[gates].line,
        gates == 2 ? pixel_line(c, 3, 0, 0, z, y, x) : gate,
        gates == 2 ? pixel_line(c, 3, 0, 0, z + dz, y + dy, x + dx) : gate,
        4 * c->rings[1].line, c->rings[3].line};
}

// Where the options are one Step.
INLINE Link link_of(const Call *c, int z, int y, int x, int behind, int gates) {
    return link_along(c, *(GLOBAL const Step *)c->options, z, y, x, behind, gates);
}
