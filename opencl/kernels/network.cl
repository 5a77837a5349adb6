// The kernels of the networks of `denoise`.

#include "layers.cl"
#include "convolve.cl"

#define THIRD (1.0f / 3)

// Pixel (z, y, x) of the block in column 0, in the work item's column. The four pixels of a block
// are `step` channels apart.
INLINE float pixels(const Call *c, int operand, int channel, int step, int z, int y, int x) {
    channel += step * (2 * (y & 1) + (x & 1));
    return strip_line(c, operand, channel, z, y >> 1)[(x >> 1) + c->x];
}

typedef struct { float red, green, blue; } Rgb;

INLINE Rgb colours(const Call *c, int channels, int z, int y, int x) {
    float first = pixels(c, 1, 0, 1, z, y, x);
    if (channels == 1) return (Rgb){first, ZERO, ZERO};
    return (Rgb){first, pixels(c, 1, 4, 1, z, y, x), pixels(c, 1, 8, 1, z, y, x)};
}

// From a pixel of the block to the next column, row or slice: there are four channels for each.
INLINE float to_next(const Call *c, int channel, int colour) {
    int y = 2 * c->y + channel % 4 / 2, x = channel % 2;
    int far_z = c->z + (channel / 4 == 2), far_y = y + (channel / 4 == 1);
    if (!has_row(c, 1, far_z, far_y >> 1)) far_z = c->z, far_y = y;
    return pixels(c, 1, 4 * colour, 1, far_z, far_y, x + (channel < 4))
        - pixels(c, 1, 4 * colour, 1, c->z, y, x);
}

#include "profiled.cl"
#include "trained.cl"
