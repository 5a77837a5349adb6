// Row kernels of _colour.py.

// out_i = offset_i + Σ_j weight_ij u_j. The constants are each row's offset and weights.
INLINE void row_mix(const Row *r) {
    Line u = here(r, r->a, 0);
    for (int channel = 0; channel < r->out.channels; channel++) {
        Line out = here(r, r->out, channel);
        __global const float *offset = r->constants + channel * (r->a.channels + 1);
        __global const float *weights = offset + 1;
        EACH(x) {
            float total = *offset;
            EACH_CHANNEL(j, r->a.channels) total = total + weights[j] * at(on(u, j), x);
            put(out, x, total);
        }
    }
}

typedef struct { float black, white, blend, red, green, blue; } ColourMap;

// rgb' = luma' + a (rgb - luma). The factor a blends luma' / luma with 1, each capped by the gamut.
INLINE void row_map_colour(const Row *r) {
    Line rgb = here(r, r->a, 0), luma = here(r, r->b, 0), out = here(r, r->out, 0);
    const ColourMap k = CONSTANTS(ColourMap);
    const float black = k.black, white = k.white, huge = 1e30f;
    EACH(x) {
        float red = limit(at(rgb, x), black, white), green = limit(at(on(rgb, 1), x), black, white);
        float blue = limit(at(on(rgb, 2), x), black, white);
        float fresh = limit(at(luma, x), black, white);
        float tint = k.red * (red - green) + k.blue * (blue - green), old = green + tint;
        red = (red - green) - tint;
        blue = (blue - green) - tint;
        green = -tint;
        float up = larger(larger(red, green), blue), down = -smaller(smaller(red, green), blue);
        float cap = smaller(
            up > ZERO ? (white - fresh) / up : huge, down > ZERO ? (fresh - black) / down : huge);
        cap = smaller(cap, huge);
        float ratio = old > black ? (fresh - black) / (old - black) : ZERO;
        float a = k.blend * smaller(ratio, cap) + (ONE - k.blend) * smaller(ONE, cap);
        put(out, x, limit(fresh + a * red, black, white));
        put(on(out, 1), x, limit(fresh + a * green, black, white));
        put(on(out, 2), x, limit(fresh + a * blue, black, white));
    }
}

// The start of the range; the luma of the black level, and its colours; the weights in a luma.
typedef struct { float low, doubt, black[3], weights[3]; } Veil;

INLINE float above_veil(float u, float black) {
    float share = u > black ? black / u : ONE;
    return larger(u - black * (share * share), ZERO);
}

INLINE void row_unveil(const Row *r) {
    Line u = here(r, r->a, 0), out = here(r, r->out, 0);
    const Veil k = CONSTANTS(Veil);
    EACH(x) {
        float red = above_veil(at(u, x) - k.low, k.black[0]);
        if (r->out.channels == 1) {
            put(out, x, k.low + red);
            continue;
        }
        float green = above_veil(at(on(u, 1), x) - k.low, k.black[1]);
        float blue = above_veil(at(on(u, 2), x) - k.low, k.black[2]);
        float luma = (k.weights[0] * red + k.weights[1] * green) + k.weights[2] * blue;
        float trust = luma > ZERO ? luma / (luma + k.doubt) : ZERO;
        put(out, x, k.low + between(luma, red, trust));
        put(on(out, 1), x, k.low + between(luma, green, trust));
        put(on(out, 2), x, k.low + between(luma, blue, trust));
    }
}
