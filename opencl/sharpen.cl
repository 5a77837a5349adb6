// Row kernels of the `limited` scheme of _sharpen.py.
// With a mask, the diffusivity has a second channel that passes the mask on.

typedef real number;
typedef float scalar;
#define PI 3.141592653589793f
#define TRILLION 1e12f
#include "fab_functions.cl"

INLINE void row_fab_diffusivity(const Row *r) {
    Star image = star(r, r->a, 0);
    Line out = here(r, r->out, 0);
    const int masked = r->out->channels == 2;
    const float outer = r->k[0], middle = r->k[1], inner = r->k[2], a = r->k[3], b = r->k[4];
    EACH(x) {
        real total = ZERO;
        for (int channel = 0; channel < r->a->channels; channel++) {
            Cross u = cross_at(image, channel, x);
            if (masked) u = within(u, cross_at(star(r, r->b, 0), 0, x));
            real z = one_sided_product(u.west, u.centre, u.east, inner)
                + one_sided_product(u.north, u.centre, u.south, outer);
            if (r->volume) z = z + one_sided_product(u.front, u.centre, u.back, middle);
            total = total + z;
        }
        put(out, x, fab_function(total, r->option, a, b));
        if (masked) put(on(out, 1), x, at(here(r, r->b, 0), x));
    }
}

// The forward flow into a pixel, and the positive and the negative backward flow.
typedef struct { real forward, gain, loss; } Flows;

INLINE Flows link_flows(real weight, real difference) {
    real backward = smaller(weight, ZERO) * difference;
    return (Flows){
        larger(weight, ZERO) * difference, larger(backward, ZERO), smaller(backward, ZERO)};
}

INLINE Flows add_flows(Flows a, Flows b) {
    return (Flows){a.forward + b.forward, a.gain + b.gain, a.loss + b.loss};
}

INLINE void row_fab_limits(const Row *r) {
    Star diffusivity = star(r, r->b, 0);
    const float outer = r->k[0], middle = r->k[1], inner = r->k[2];
    for (int channel = 0; channel < r->a->channels; channel++) {
        Star image = star(r, r->a, channel);
        Line out = here(r, r->out, 3 * channel);
        EACH(x) {
            Cross u = cross_at(image, 0, x), g = cross_at(diffusivity, 0, x);
            if (r->b->channels == 2) u = within(u, cross_at(diffusivity, 1, x));
#define FLOWS(side, k) link_flows((g.centre + g.side) * k, u.side - u.centre)
            Flows f = add_flows(
                add_flows(FLOWS(west, inner), FLOWS(east, inner)),
                add_flows(FLOWS(north, outer), FLOWS(south, outer)));
            if (r->volume) f = add_flows(f, add_flows(FLOWS(front, middle), FLOWS(back, middle)));
#undef FLOWS
            real v = u.centre + f.forward;
            put(out, x, v);
            put(on(out, 1), x, allowance(highest(u, r->volume) - v, f.gain));
            put(on(out, 2), x, allowance(v - lowest(u, r->volume), -f.loss));
        }
    }
}

INLINE real limited_flow(real weight, real difference, real inward, real outward) {
    real backward = smaller(weight, ZERO) * difference;
    return backward * (backward > ZERO ? inward : outward);
}

INLINE void row_fab_correct(const Row *r) {
    Star diffusivity = star(r, r->b, 0);
    const float outer = r->k[0], middle = r->k[1], inner = r->k[2];
    for (int channel = 0; channel < r->out->channels; channel++) {
        Star image = star(r, r->a, channel), limits = star(r, r->c, 3 * channel);
        Line out = here(r, r->out, channel);
        EACH(x) {
            Cross u = cross_at(image, 0, x), g = cross_at(diffusivity, 0, x);
            if (r->b->channels == 2) u = within(u, cross_at(diffusivity, 1, x));
            Cross rise = cross_at(limits, 1, x), fall = cross_at(limits, 2, x);
#define FLOW(side, k) limited_flow( \
    (g.centre + g.side) * k, u.side - u.centre, \
    smaller(rise.centre, fall.side), smaller(fall.centre, rise.side))
            real total = (FLOW(west, inner) + FLOW(east, inner))
                + (FLOW(north, outer) + FLOW(south, outer));
            if (r->volume) total = total + (FLOW(front, middle) + FLOW(back, middle));
#undef FLOW
            real v = at(limits.centre, x) + total;
            put(out, x, limit(v, lowest(u, r->volume), highest(u, r->volume)));
        }
    }
}
