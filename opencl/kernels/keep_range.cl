// Flux-corrected transport on the cells of diffuse_tensor.cl; cpu/_keep_range.pxi explains it.

// The sum of the pulls that have this sign.
INLINE float one_way(Pulls pulls, float sign) {
    UNROLLED for (int pixel = 0; pixel < (VOLUME ? 8 : 4); pixel++)
        pulls.each[pixel] = larger(sign * pulls.each[pixel], ZERO);
    return total_pull(pulls);
}

// For each channel, the share of its gains and of its losses that a pixel has room for.
// The option says that the third input is a mask.
INLINE void row_pixel_limits(const Row *r) {
    for (int channel = 0; channel < r->a.channels; channel++) {
        Line rise = here(r, r->out, 2 * channel), centre = here(r, r->a, channel);
        const float step = CONSTANTS(CellWeights).of_channel[channel];
        EACH(x) {
            float u = at(centre, x), top = u, low = u;
            UNROLLED for (int outer = -1; outer <= 1; outer++)
                UNROLLED for (int middle = -VOLUME; middle <= VOLUME; middle++) {
                    Line line = near(r, r->a, channel, outer, middle);
                    float west = at(line, x - 1), own = at(line, x), east = at(line, x + 1);
                    if (r->option) {
                        Line mask = near(r, r->c, 0, outer, middle);
                        west = at(mask, x - 1) > ZERO ? west : u;
                        own = at(mask, x) > ZERO ? own : u;
                        east = at(mask, x + 1) > ZERO ? east : u;
                    }
                    top = larger(top, larger(larger(west, east), own));
                    low = smaller(low, smaller(smaller(west, east), own));
                }
            Pulls pulls = pulls_on_pixel(r, channel, x, 0);
            // A thousandth of the room is left for rounding.
            put(rise, x, allowance(0.999f * (top - u), step * one_way(pulls, -ONE)));
            put(on(rise, 1), x, allowance(0.999f * (u - low), step * one_way(pulls, ONE)));
        }
    }
}

// The least share of a cell's pulls that its pixels allow. The third input has their limits.
INLINE void row_cell_shares(const Row *r) {
    for (int channel = 0; channel < r->out.channels; channel++) {
        Line out = here(r, r->out, channel);
        EACH(x) {
            float share = ONE;
            UNROLLED for (int pixel = 0; pixel < (VOLUME ? 8 : 4); pixel++) {
                Line limits = near(r, r->c, 2 * channel, pixel / 2 % 2 - 1, pixel / 4 - 1);
                int column = x + pixel % 2 - 1;
                float rise = at(limits, column), fall = at(on(limits, 1), column);
                float pull = pull_of_cell(r, channel, 0, 0, x, pixel);
                share = smaller(share, pull == ZERO ? ONE : pull < ZERO ? rise : fall);
            }
            put(out, x, share);
        }
    }
}

INLINE void row_limited_step(const Row *r) { descend(r, 1); }
