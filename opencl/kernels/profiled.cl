// The kernels of _filters/denoise/profiled.py. It mirrors cpu/_profiled.pxi.

enum { KNOTS = 8 };
// The variance of a channel's noise: at the first knot, and its rise up to each of the others.
typedef struct { float knots[KNOTS], rises[KNOTS], widths[KNOTS]; } Curve;
// Differences are multiplied by `scale`. `weak` is 1/strength², for all and for colour alone.
typedef struct { float scale, per_typical, weak[2]; Curve curves[3]; } Profile;
// The offset of a link; its channels of gradients and of gates; whether only colour flows.
typedef struct { long z, y, x, gradient, gate, chroma; } Step;

// The first state, the level of the noise, and two cues for each channel.
INLINE void levels(const Call *c) {
    __global const Profile *k = (__global const Profile *)c->constants;
    const int channels = c->strips[1].channels / 4, first = 4 * channels + 4;
    float variances = ZERO;
    for (int channel = 0; channel < channels; channel++) {
        float total = ZERO, count = ZERO;
        for (int y = c->y - 1; y <= c->y + 1; y++)
            for (int place = 0; place < 4 * has_row(c, 1, c->z, y); place++)
                for (int x = c->x - 1; x <= c->x + 1; x++) {
                    float u = strip_line(c, 1, 4 * channel + place, c->z, y)[x];
                    total = total + (isnan(u) ? ZERO : u), count = count + (isnan(u) ? ZERO : ONE);
                }
        __global const Curve *curve = k->curves + channel;
        float mean = total / count, variance = curve->rises[0];
        for (int n = 1; n < KNOTS; n++)
            variance = variance
                + curve->rises[n] * limit((mean - curve->knots[n - 1]) * k->scale, ZERO, curve->widths[n]);
        float level = sqrt(variance), height = limit((mean - curve->knots[0]) * k->scale, ZERO, 1e9f);
        variances = variances + variance;
        own_line(c, first + 1 + 2 * channel)[c->x] = level * k->per_typical;
        own_line(c, first + 2 + 2 * channel)[c->x] = height / (height + 8.0f * level);
    }
    float level = own_line(c, first)[c->x] = sqrt(variances * (channels == 1 ? ONE : THIRD));
    for (int place = 0; place < 4 * channels; place++) {
        float u = own_line(c, place)[c->x] = strip_line(c, 1, place, c->z, c->y)[c->x];
        if (place < 4) own_line(c, 4 * channels + place)[c->x] = isnan(u) ? ZERO : 10.0f * level;
    }
    put_rims(c, 0, c->strips->channels, NAN);
}
STRIP_KERNEL(levels)

// The lowest and highest value of each channel in 5×5 blocks.
INLINE void extremes(const Call *c) {
    for (int channel = 0; channel < 3; channel++) {
        float low = 2e30f, high = -2e30f;
        for (int y = c->y - 2; y <= c->y + 2; y++)
            for (int place = 0; place < 4 * has_row(c, 1, c->z, y); place++) {
                __global const float *u = strip_line(c, 1, 4 * channel + place, c->z, y) + c->x;
                for (int x = -2; x <= 2; x++) low = smaller(u[x], low), high = larger(u[x], high);
            }
        own_line(c, 2 * channel)[c->x] = low, own_line(c, 2 * channel + 1)[c->x] = high;
    }
}
STRIP_KERNEL(extremes)

INLINE float in_levels(float d, float per_level) {
    d = d * per_level;
    return isnan(d) ? ZERO : shortened(limit(d, -40.0f, 40.0f));
}

// The cues, and the differences to the next column, row and slice in levels of the noise.
INLINE void inputs(const Call *c) {
    __global const Strip *s = c->strips;
    const int channels = (s[1].channels - 5) / 6, each = s->channels / channels - 2;
    __global const float *level = strip_line(c, 1, 4 * channels + 4, c->z, c->y) + c->x;
    const float per_level = ((__global const Profile *)c->constants)->scale / level[0];
    for (int channel = 0; channel < 2 * channels; channel++)
        own_line(c, channel)[c->x] = shortened(level[(1 + channel) * s[1].line]);
    for (int channel = 0; channel < each; channel++) {
        __global float *out = own_line(c, 2 * channels + channel) + c->x;
        float red = to_next(c, channel, 0);
        if (channels == 1) {
            out[0] = in_levels(red, per_level);
            continue;
        }
        float green = to_next(c, channel, 1), blue = to_next(c, channel, 2);
        out[0] = in_levels(((red + blue) + green) * 0.577350269f, per_level);
        out[each * s->line] = in_levels((red - blue) * 0.707106781f, per_level);
        out[2 * each * s->line] = in_levels(((red - green) + (blue - green)) * 0.408248290f, per_level);
    }
    put_rims(c, 0, s->channels, 0.0f);
}
STRIP_KERNEL(inputs)

// A pixel has two links in a step, so each may take it under half way to its limit.
INLINE float within_limits(const Call *c, Step o, int z, int y, int x, int channel, float d) {
    float start = pixels(c, 1, 4 * channel, 1, z, y, x);
    float end = pixels(c, 1, 4 * channel, 1, z + o.z, y + o.y, x + o.x);
    int rises = d > ZERO;
    float own = pixels(c, 3, 2 * channel + rises, 0, z, y, x);
    float other = pixels(c, 3, 2 * channel + 1 - rises, 0, z + o.z, y + o.y, x + o.x);
    float room = rises ? smaller(own - start, end - other) : smaller(start - own, other - end);
    return 0.49f * room / larger(fabs(d), 1e-30f);
}

// What flows into a pixel across its link. Grey images have only `red`.
INLINE Rgb flow_from(const Call *c, int z, int y, int x) {
    const Step o = *(__global const Step *)c->options;
    __global const Profile *k = (__global const Profile *)c->constants;
    const int channels = c->strips->channels / 4 - 1;
    if (!has_row(c, 1, z, y >> 1) || !has_row(c, 1, z + o.z, (y + o.y) >> 1))
        return (Rgb){ZERO, ZERO, ZERO};
    Rgb u = colours(c, channels, z, y, x), v = colours(c, channels, z + o.z, y + o.y, x + o.x);
    float red = v.red - u.red, green = v.green - u.green, blue = v.blue - u.blue;
    if (o.chroma) {
        float mean = ((red + blue) + green) * THIRD;
        red = red - mean, green = green - mean, blue = blue - mean;
    }
    float r = red * k->scale, g = green * k->scale, b = blue * k->scale, weak = k->weak[o.chroma];
    float square = channels == 3 ? ((r * r + b * b) + g * g) * THIRD : r * r;
    float room = smaller(
        pixels(c, 1, 4 * channels, 1, z, y, x), pixels(c, 1, 4 * channels, 1, z + o.z, y + o.y, x + o.x));
    float edge = pixels(c, 2, o.gradient, 1 - o.chroma, z, y, x) * pixels(c, 3 - o.chroma, o.gate, 0, z, y, x);
    float steepness = pixels(c, 3 - o.chroma, o.gate + 1, 0, z, y, x), room2 = room * room;
    float total = room2 * (ONE + (edge * edge) * weak)
        + square * ((steepness * steepness) * weak + (channels == 3 ? 0.375f : 0.125f));
    float w = (65.0f / 192) * room2 / total - 1.0f / 192;
    if (o.chroma) {
        w = smaller(within_limits(c, o, z, y, x, 0, red), w);
        w = smaller(within_limits(c, o, z, y, x, 1, green), w);
        w = smaller(within_limits(c, o, z, y, x, 2, blue), w);
    }
    return (Rgb){w > ZERO ? w * red : ZERO, w > ZERO ? w * green : ZERO, w > ZERO ? w * blue : ZERO};
}

// One step of diffusion along one direction.
INLINE void take_step(const Call *c) {
    const Step o = *(__global const Step *)c->options;
    const int channels = c->strips->channels / 4 - 1;
    for (int place = 0; place < 4; place++) {
        int y = 2 * c->y + place / 2, x = place % 2;
        Rgb u = colours(c, channels, c->z, y, x), gain = flow_from(c, c->z, y, x);
        Rgb loss = flow_from(c, c->z - o.z, y - o.y, x - o.x);
        float red = gain.red - loss.red, green = gain.green - loss.green, blue = gain.blue - loss.blue;
        float most = fabs(red);
        own_line(c, place)[c->x] = u.red + red;
        if (channels == 3) {
            own_line(c, 4 + place)[c->x] = u.green + green, own_line(c, 8 + place)[c->x] = u.blue + blue;
            most = larger(larger(most, fabs(green)), fabs(blue));
        }
        own_line(c, 4 * channels + place)[c->x] = pixels(c, 1, 4 * channels, 1, c->z, y, x)
            - most * ((__global const Profile *)c->constants)->scale;
    }
    put_rims(c, 0, c->strips->channels, NAN);
}
STRIP_KERNEL(take_step)
