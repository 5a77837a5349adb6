// Row kernels of _diffuse.py.

enum { PERONA_MALIK, EXPONENTIAL, WEICKERT, CHARBONNIER, TUKEY, LINEAR, POWER, MAGNITUDE };

INLINE float scalar_function(float z, int kind, float exponent) {
    switch (kind) {
    case PERONA_MALIK: return ONE / (ONE + z);
    case EXPONENTIAL: return decay(z);
    case WEICKERT: return ONE - decay(3.31488f / ((z * z) * (z * z)));
    case CHARBONNIER: return ONE / sqrt(ONE + z);
    case TUKEY: z = larger(ONE - z, ZERO); return z * z;
    case POWER: return decay(exponent * logarithm(ONE + z));
    case MAGNITUDE: return z > ZERO ? sqrt(z) : -ONE;
    default: return ONE;
    }
}

// The scales of the central differences, and the exponent of POWER.
typedef struct { Axes scale; float exponent; } Gradient;

INLINE float squared_difference(float low, float high, float scale) {
    float d = (high - low) * scale;
    return d * d;
}

// g(Σ |∇u|²) over the channels, from central differences. It is -2 at a masked pixel.
INLINE void diffusivity_loop(const Row *r, int masked) {
    Star image = star(r, r->a, 0), mask = masked ? star(r, r->b, 0) : image;
    Line out = here(r, r->out, 0);
    const Gradient k = CONSTANTS(Gradient);
    EACH(x) {
        Cross m = cross_at(mask, 0, x);
        float total = ZERO;
        EACH_CHANNEL(channel, r->a.channels) {
            Cross u = cross_at(image, channel, x);
            if (masked) u = within(u, m);
            float z = squared_difference(u.west, u.east, k.scale.inner)
                + squared_difference(u.north, u.south, k.scale.outer);
            if (VOLUME) z = z + squared_difference(u.front, u.back, k.scale.middle);
            total = channel ? total + z : z;
        }
        float g = scalar_function(total, r->option, k.exponent);
        put(out, x, !masked || m.centre > ZERO ? g : -2.0f);
    }
}

INLINE void row_diffusivity(const Row *r) { diffusivity_loop(r, 0); }
INLINE void row_masked_diffusivity(const Row *r) { diffusivity_loop(r, 1); }

INLINE float flux(float u, float g, float uj, float gj, int masked) {
    return (masked ? larger(g + gj, ZERO) : g + gj) * (uj - u);
}

// u + Σ_j τ / 2h² (g + g_j) (u_j - u), over the two neighbours along each axis.
INLINE void flow_loop(const Row *r, int masked) {
    Star diffusivity = star(r, r->b, 0);
    const Axes weight = CONSTANTS(Axes);
    for (int channel = 0; channel < r->out.channels; channel++) {
        Star image = star(r, r->a, channel);
        Line out = here(r, r->out, channel);
        EACH(x) {
            Cross u = cross_at(image, 0, x), g = cross_at(diffusivity, 0, x);
#define FLOW(low, high) \
    (flux(u.centre, g.centre, u.high, g.high, masked) - flux(u.low, g.low, u.centre, g.centre, masked))
            float total = weight.inner * FLOW(west, east) + weight.outer * FLOW(north, south);
            if (VOLUME) total = total + weight.middle * FLOW(front, back);
#undef FLOW
            put(out, x, u.centre + total);
        }
    }
}

INLINE void row_flow(const Row *r) { flow_loop(r, 0); }
INLINE void row_masked_flow(const Row *r) { flow_loop(r, 1); }
