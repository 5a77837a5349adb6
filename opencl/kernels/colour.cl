#include "colour.h"

// out_i = offset_i + Σ_j weight_ij u_j. The constants are each row's offset and weights.
INLINE void row_mix(const Row *r) {
    EACH_RESULT(channel) {
        __global const float *row = r->constants + channel * (r->a.channels + 1);
        EACH(x) {
            float total = *row;
            EACH_CHANNEL(j, r->a.channels) total = total + row[1 + j] * at(here(r, r->a, j), x);
            put(here(r, r->out, channel), x, total);
        }
    }
}

INLINE void row_map_colour(const Row *r) {
    const ColourMap k = CONSTANTS(ColourMap);
    EACH(x) {
        float old, luma = clamped(at(here(r, r->b, 0), x), k.black, k.white);
        Rgb c = chroma_of(colour_at(here(r, r->a, 0), x), k, &old);
        c = mapped(c, luma, luma_ratio(old, luma, k), gamut_cap(c, luma, k), k);
        put_three(here(r, r->out, 0), x, c.red, c.green, c.blue);
    }
}

INLINE void row_unveil(const Row *r) {
    Line u = here(r, r->a, 0), out = here(r, r->out, 0);
    const Veil k = CONSTANTS(Veil);
    if (r->out.channels == 1) {
        EACH(x) put(out, x, k.low + above_veil(at(u, x) - k.low, k.black.red));
    } else EACH(x) {
        Rgb c = unveiled(colour_at(u, x), k);
        put_three(out, x, c.red, c.green, c.blue);
    }
}
