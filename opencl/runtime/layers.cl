// The strips of _core/strips.py, and the kernels that move values between them. It mirrors
// cpu/_strips.pxi. A work item takes one column of one row.

#include "maths.cl"

enum { LEAD = 16, RIM = 4 };

typedef struct { long z0, z1, y0, y1, x0, x1, slices, rows, channels, line; } Strip;

// Where a part lies in an image: its shape, strides and start, and the start of each channel.
typedef struct {
    long depth, high, wide, z_stride, y_stride, x_stride, start, masked, planes, plane[3];
} View;

// Differences are multiplied by `scale`. `ends` are the lowest and highest value of each channel.
typedef struct { float scale, strength, per_limit, ends[6]; } Constants;

typedef struct {
    // The result and three inputs.
    __global const Strip *strips;
    __global float *data[4];
    __global const long *options;
    __global const float *weights;
    __global const Constants *constants;
    // The work item's slice, row and column.
    int z, y, x;
} Call;

// A launch takes the rows from `first` on, of `high` rows from y0 in each slice from z0.
#define STRIP_PARAMETERS \
    __global float *out, __global float *a, __global float *b, __global float *c, \
    __global const Strip *restrict strips, __global const float *restrict weights, \
    __global const Constants *restrict constants, int z0, int y0, int high, long first
#define CALL(row, x) { \
    strips, {out, a, b, c}, (__global const long *)(strips + 4), weights, constants, \
    z0 + (row) / high, y0 + (row) % high, strips->x0 + (x)}

#define STRIP_KERNEL(name) \
    __kernel void strip_##name(STRIP_PARAMETERS) { \
        Call call = CALL((int)(first + get_global_id(1)), get_global_id(0)); \
        if (call.x < strips->x1) name(&call); \
    }

INLINE int has_row(const Call *c, int operand, int z, int y) {
    __global const Strip *s = c->strips + operand;
    return z >= s->z0 && z < s->z1 && y >= s->y0 && y < s->y1;
}

// Column 0 of a channel.
INLINE __global float *strip_line(const Call *c, int operand, int channel, int z, int y) {
    __global const Strip *s = c->strips + operand;
    int slot = (int)(z - s->z0) % (int)s->slices * s->rows + (int)(y - s->y0) % (int)s->rows;
    return c->data[operand] + ((slot * s->channels + channel) * s->line + LEAD - s->x0);
}

INLINE __global float *own_line(const Call *c, int channel) {
    return strip_line(c, 0, channel, c->z, c->y);
}

// The first and the last work item of a row mark what lies outside the image.
INLINE void put_rims(const Call *c, int first, int stop, float outside) {
    __global const Strip *s = c->strips;
    if (c->x == s->x0)
        for (int channel = first; channel < stop; channel++)
            for (int x = 0; x < RIM; x++) own_line(c, channel)[s->x0 - RIM + x] = outside;
    if (c->x + 1 == s->x1)
        for (int channel = first; channel < stop; channel++)
            for (int x = 0; x < RIM; x++) own_line(c, channel)[s->x1 + x] = outside;
}

// Rounded to 16 significant bits. What could breed denormals is 0, and so is NaN.
INLINE float shortened(float x) {
    return fabs(x) > 1e-18f ? as_float((as_uint(x) + 0x80u) & 0xffffff00u) : ZERO;
}

// Where the pixel at this place of a block, from 0 to 3, lies in a plane; -1 outside the image.
INLINE long pixel_of(const Call *c, int place) {
    __global const View *v = (__global const View *)c->options;
    int row = 2 * c->y + place / 2, column = 2 * c->x + place % 2;
    if (row >= v->high || column >= v->wide) return -1;
    return v->start + c->z * v->z_stride + row * v->y_stride + column * v->x_stride;
}

// Each channel becomes four, one for each pixel of a 2×2 block. NaN marks what is masked.
INLINE void load(const Call *c) {
    __global const View *v = (__global const View *)c->options;
    for (int channel = 0; channel < c->strips->channels; channel++) {
        long at = pixel_of(c, channel % 4);
        int counts = at >= 0 && (!v->masked || c->data[2][at] > ZERO);
        own_line(c, channel)[c->x] = counts ? c->data[1][v->plane[channel / 4] + at] : NAN;
    }
    put_rims(c, 0, c->strips->channels, NAN);
}
STRIP_KERNEL(load)

// The inverse of `load`. A single channel goes to all planes of the view.
INLINE void store(const Call *c) {
    __global const View *v = (__global const View *)c->options;
    for (int channel = 0; channel < 4 * v->planes; channel++) {
        float u = strip_line(c, 1, channel % (int)c->strips->channels, c->z, c->y)[c->x];
        long at = pixel_of(c, channel % 4);
        if (at >= 0) c->data[0][v->plane[channel / 4] + at] = isnan(u) ? ZERO : u;
    }
}
STRIP_KERNEL(store)

// Each channel becomes four at half the resolution.
INLINE void fold(const Call *c) {
    __global const Strip *s = c->strips;
    for (int place = 0; place < 4; place++) {
        __global const float *u = strip_line(c, 1, 0, c->z, 2 * c->y + place / 2) + place % 2;
        __global float *out = own_line(c, place);
        for (int channel = 0; channel < s[1].channels; channel++, u += s[1].line, out += 4 * s->line)
            out[c->x] = u[2 * c->x];
    }
}
STRIP_KERNEL(fold)

// The inverse of `fold`, plus the second input.
INLINE void unfold(const Call *c) {
    __global const Strip *s = c->strips;
    __global const float *u = strip_line(c, 1, 2 * (c->y % 2), c->z, c->y / 2);
    __global const float *skip = strip_line(c, 2, 0, c->z, c->y);
    __global float *out = own_line(c, 0);
    for (int channel = 0; channel < s->channels; channel++) {
        out[c->x] = shortened(u[c->x % 2 * s[1].line + c->x / 2] + skip[c->x]);
        u += 4 * s[1].line, skip += s[2].line, out += s->line;
    }
    put_rims(c, 0, s->channels, 0.0f);
}
STRIP_KERNEL(unfold)
