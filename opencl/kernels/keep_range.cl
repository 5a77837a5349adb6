#include "keep_range.h"

// For each channel, the share of its gains and of its losses that a pixel has room for.
// The option says that the third input is a mask.
INLINE void row_range_limits(const Row *r) {
    for (int channel = 0; channel < r->a.channels; channel++) {
        Line rise = here(r, r->out, 2 * channel);
        const float step = CONSTANTS(CellWeights).of_channel[channel];
        EACH(x) {
            float u = at(here(r, r->a, channel), x), top = u, low = u;
            UNROLLED for (int outer = -1; outer <= 1; outer++)
                UNROLLED for (int middle = -VOLUME; middle <= VOLUME; middle++) {
                    Line line = near(r, r->a, channel, outer, middle);
                    widen(&low, &top, line, near(r, r->c, 0, outer, middle), x, u, r->option);
                }
            Pulls pulls = pulls_on_pixel(r, channel, x, 0);
            put(rise, x, share_that_fits(pulls, -ONE, top - u, step, VOLUME));
            put(on(rise, 1), x, share_that_fits(pulls, ONE, u - low, step, VOLUME));
        }
    }
}

// The least share of a cell's pulls that its pixels allow. The third input has their limits.
INLINE void row_limited_flux(const Row *r) {
    EACH_RESULT(channel) EACH(x) {
        Pulls pulls = pulls_near(r, channel, 0, 0, x);
        float share = ONE;
        UNROLLED for (int pixel = 0; pixel < (VOLUME ? 8 : 4); pixel++) {
            Line limits = near(r, r->c, 2 * channel, pixel / 2 % 2 - 1, pixel / 4 - 1);
            int column = x + pixel % 2 - 1;
            share = lowered(share, pulls.each[pixel], at(limits, column), at(on(limits, 1), column));
        }
        put(here(r, r->out, channel), x, share);
    }
}

INLINE void row_limited_flow(const Row *r) { descend(r, 1); }
