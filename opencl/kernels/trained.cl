// The kernels that only _filters/denoise/trained/ needs. It mirrors cpu/_trained.pxi.

// From each pixel to the next column, row and slice; in brightness and opponent colours.
INLINE void differences(const Call *c) {
    __global const Strip *s = c->strips;
    int each = 4 * s->channels / s[1].channels;
    for (int channel = 0; channel < each; channel++) {
        __global float *out = own_line(c, channel) + c->x;
        float red = to_next(c, channel, 0) * c->constants->scale;
        if (s[1].channels == 4) {
            out[0] = shortened(red);
            continue;
        }
        float green = to_next(c, channel, 1) * c->constants->scale;
        float blue = to_next(c, channel, 2) * c->constants->scale;
        out[0] = shortened(((red + blue) + green) * THIRD);
        out[each * s->line] = shortened((red - blue) * 0.5f);
        out[2 * each * s->line] = shortened((red + blue) * 0.25f - green * 0.5f);
    }
    put_rims(c, 0, s->channels, 0.0f);
}
STRIP_KERNEL(differences)

// The offset of a link; its channels of gradients and of contrasts; whether only chroma flows.
typedef struct { long z, y, x, gradient, contrast, chroma; } Exchange;

// A pixel has two links in a step, so each may use up under half of its room in the range.
INLINE float fitting_share(float flux, float start, float end, __global const float *ends) {
    float up = smaller(ends[1] - start, end - ends[0]), down = smaller(start - ends[0], ends[1] - end);
    return allowance(0.49f * (flux > ZERO ? up : down), fabs(flux));
}

// What flows into a pixel across its link. Grey images have only `red`.
INLINE Rgb flux_from(const Call *c, int z, int y, int x) {
    const Exchange o = *(__global const Exchange *)c->options;
    const int channels = c->strips->channels / 4;
    __global const float *k = c->constants->ends;
    const float scale = c->constants->scale;
    if (!has_row(c, 1, z, y >> 1) || !has_row(c, 1, z + o.z, (y + o.y) >> 1))
        return (Rgb){ZERO, ZERO, ZERO};
    Rgb u = colours(c, channels, z, y, x), v = colours(c, channels, z + o.z, y + o.y, x + o.x);
    float red = v.red - u.red, green = v.green - u.green, blue = v.blue - u.blue;
    if (o.chroma) {
        float mean = ((red + blue) + green) * THIRD;
        red = red - mean, green = green - mean, blue = blue - mean;
    }
    float r = red * scale, g = green * scale, b = blue * scale;
    float square = channels == 1 ? r * r : ((r * r + b * b) + g * g) * THIRD;
    float gradient = pixels(c, 2, o.gradient, 1 - o.chroma, z, y, x);
    float ratio = (gradient * gradient) * pixels(c, 3, o.contrast, 0, z, y, x)
        + square * pixels(c, 3, o.contrast + 1, 0, z, y, x);
    float w = larger((65.0f / 192) / (ONE + ratio) - 1.0f / 192, ZERO);
    red = w * red, green = w * green, blue = w * blue;
    if (o.chroma) {
        w = smaller(
            fitting_share(red, u.red, v.red, k), fitting_share(green, u.green, v.green, k + 2));
        w = smaller(w, fitting_share(blue, u.blue, v.blue, k + 4));
        red = w * red, green = w * green, blue = w * blue;
    }
    return (Rgb){
        square > 1e-24f ? red : ZERO, square > 1e-24f ? green : ZERO, square > 1e-24f ? blue : ZERO};
}

// One step of diffusion along one direction.
INLINE void exchange(const Call *c) {
    const Exchange o = *(__global const Exchange *)c->options;
    const int channels = c->strips->channels / 4;
    for (int place = 0; place < 4; place++) {
        int y = 2 * c->y + place / 2, x = place % 2;
        Rgb u = colours(c, channels, c->z, y, x), gain = flux_from(c, c->z, y, x);
        Rgb loss = flux_from(c, c->z - o.z, y - o.y, x - o.x);
        own_line(c, place)[c->x] = u.red + (gain.red - loss.red);
        if (channels == 1) continue;
        own_line(c, 4 + place)[c->x] = u.green + (gain.green - loss.green);
        own_line(c, 8 + place)[c->x] = u.blue + (gain.blue - loss.blue);
    }
    put_rims(c, 0, c->strips->channels, NAN);
}
STRIP_KERNEL(exchange)
