// With a mask, the diffusivity has a second channel that passes the mask on.
#include "sharpen.h"

INLINE void row_fab_diffusivity(const Row *r) {
    const int masked = r->out.channels == 2;
    const FabGradient k = CONSTANTS(FabGradient);
    Star mask = star(r, r->b, 0);
    EACH(x) {
        float z = ZERO;
        EACH_CHANNEL(channel, r->a.channels)
            z = z + nonstandard_gradient(star(r, r->a, channel), mask, x, k.scale, VOLUME, masked);
        put(here(r, r->out, 0), x, fab_function(z, r->option, k.a, k.b));
        if (masked) put(here(r, r->out, 1), x, at(mask.centre, x));
    }
}

INLINE void row_fab_limits(const Row *r) {
    const int masked = r->b.channels == 2;
    const Axes k = CONSTANTS(Axes);
    for (int channel = 0; channel < r->a.channels; channel++) {
        Star u = star(r, r->a, channel), g = star(r, r->b, 0), mask = star(r, r->b, masked);
        EACH(x) {
            Flows f = limits_at(u, g, mask, x, k, VOLUME, masked);
            put_three(here(r, r->out, 3 * channel), x, f.forward, f.gain, f.loss);
        }
    }
}

INLINE void row_fab_correct(const Row *r) {
    const int masked = r->b.channels == 2;
    const Axes k = CONSTANTS(Axes);
    EACH_RESULT(channel) {
        Star u = star(r, r->a, channel), g = star(r, r->b, 0), mask = star(r, r->b, masked);
        Star rise = star(r, r->c, 3 * channel + 1), fall = star(r, r->c, 3 * channel + 2);
        Line forward = here(r, r->c, 3 * channel);
        EACH(x) put(here(r, r->out, channel), x, corrected_at(at(forward, x), u, g, rise, fall, mask, x, k, VOLUME, masked));
    }
}
