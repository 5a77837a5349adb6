// Flux-corrected transport on the cells of diffuse_tensor.cl. It mirrors cpu/_keep_range.pxi.

// The part of `pull_of_layer` that has this sign.
INLINE real one_way(Line north, Line south, int x, float sign) {
#define PART(line, pixel, x) larger(sign * at(on(line, pixel), x), ZERO)
    return (PART(north, 3, x) + PART(north, 2, x + 1)) + (PART(south, 1, x) + PART(south, 0, x + 1));
#undef PART
}

// For each channel, the share of its gains and of its losses that a pixel has room for.
// The option says that the third input is a mask.
INLINE void row_range_limits(const Row *r) {
    for (int channel = 0; channel < r->a->channels; channel++) {
        Cell f = cells_of_pixel(r, r->b, (r->volume ? 8 : 4) * channel);
        Line rise = here(r, r->out, 2 * channel), centre = here(r, r->a, channel);
        EACH(x) {
            real u = at(centre, x), top = u, low = u;
            for (int outer = -1; outer <= 1; outer++)
                for (int middle = -r->volume; middle <= r->volume; middle++) {
                    Line line = near(r, r->a, channel, outer, middle);
                    real west = at(line, x - 1), here = at(line, x), east = at(line, x + 1);
                    if (r->option) {
                        Line mask = near(r, r->c, 0, outer, middle);
                        west = at(mask, x - 1) > ZERO ? west : u;
                        here = at(mask, x) > ZERO ? here : u;
                        east = at(mask, x + 1) > ZERO ? east : u;
                    }
                    top = larger(top, larger(larger(west, east), here));
                    low = smaller(low, smaller(smaller(west, east), here));
                }
            real up = one_way(f.r01, f.r11, x, -1.0f), down = one_way(f.r01, f.r11, x, 1.0f);
            if (r->volume) {
                up = up + one_way(on(f.r00, 4), on(f.r10, 4), x, -1.0f);
                down = down + one_way(on(f.r00, 4), on(f.r10, 4), x, 1.0f);
            }
            // A thousandth of the room is left for rounding.
            put(rise, x, allowance(0.999f * (top - u), r->k[channel] * up));
            put(on(rise, 1), x, allowance(0.999f * (u - low), r->k[channel] * down));
        }
    }
}

// The pulls of each cell, times the least share that its pixels allow.
INLINE void row_limited_flux(const Row *r) {
    int pixels = r->volume ? 8 : 4;
    for (int channel = 0; channel < r->out->channels / pixels; channel++) {
        Line pulls = here(r, r->b, pixels * channel), out = here(r, r->out, pixels * channel);
        EACH(x) {
            real share = ONE;
            for (int pixel = 0; pixel < pixels; pixel++) {
                Line rise = near(r, r->a, 2 * channel, pixel / 2 % 2 - 1, pixel / 4 - 1);
                int column = x + pixel % 2 - 1;
                real pull = at(on(pulls, pixel), x);
                real own = pull < ZERO ? at(rise, column) : at(on(rise, 1), column);
                share = smaller(share, pull == ZERO ? ONE : own);
            }
            for (int pixel = 0; pixel < pixels; pixel++)
                put(on(out, pixel), x, share * at(on(pulls, pixel), x));
        }
    }
}
