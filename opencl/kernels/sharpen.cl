// Row kernels of the `limited` scheme of _sharpen.py.
// With a mask, the diffusivity has a second channel that passes the mask on.

typedef float number;
typedef float scalar;
#define PI 3.141592653589793f
#define TRILLION 1e12f
#include "fab_functions.cl"

// The scales of the differences, and the parameters of the diffusivity.
typedef struct { Axes scale; float a, b; } FabGradient;

// g(Σ max((u_ahead - u) (u - u_behind), 0)), over the axes and the channels.
INLINE void row_fab_diffusivity(const Row *r) {
    Star image = star(r, r->a, 0);
    Line out = here(r, r->out, 0);
    const int masked = r->out.channels == 2;
    const FabGradient k = CONSTANTS(FabGradient);
    EACH(x) {
        float total = ZERO;
        EACH_CHANNEL(channel, r->a.channels) {
            Cross u = cross_at(image, channel, x);
            if (masked) u = within(u, cross_at(star(r, r->b, 0), 0, x));
            float z = one_sided_product(u.west, u.centre, u.east, k.scale.inner)
                + one_sided_product(u.north, u.centre, u.south, k.scale.outer);
            if (VOLUME) z = z + one_sided_product(u.front, u.centre, u.back, k.scale.middle);
            total = total + z;
        }
        put(out, x, fab_function(total, r->option, k.a, k.b));
        if (masked) put(on(out, 1), x, at(here(r, r->b, 0), x));
    }
}

// The forward flow into a pixel, and the positive and the negative backward flow.
typedef struct { float forward, gain, loss; } Flows;

INLINE Flows link_flows(float weight, float difference) {
    float backward = smaller(weight, ZERO) * difference;
    return (Flows){
        larger(weight, ZERO) * difference, larger(backward, ZERO), smaller(backward, ZERO)};
}

INLINE Flows add_flows(Flows a, Flows b) {
    return (Flows){a.forward + b.forward, a.gain + b.gain, a.loss + b.loss};
}

// The result of the forward flows, and the shares R⁺ and R⁻ of the backward ones that fit.
INLINE void row_fab_limits(const Row *r) {
    Star diffusivity = star(r, r->b, 0);
    const Axes weight = CONSTANTS(Axes);
    for (int channel = 0; channel < r->a.channels; channel++) {
        Star image = star(r, r->a, channel);
        Line out = here(r, r->out, 3 * channel);
        EACH(x) {
            Cross u = cross_at(image, 0, x), g = cross_at(diffusivity, 0, x);
            if (r->b.channels == 2) u = within(u, cross_at(diffusivity, 1, x));
#define FLOWS(side, axis) link_flows((g.centre + g.side) * weight.axis, u.side - u.centre)
            Flows f = add_flows(
                add_flows(FLOWS(west, inner), FLOWS(east, inner)),
                add_flows(FLOWS(north, outer), FLOWS(south, outer)));
            if (VOLUME) f = add_flows(f, add_flows(FLOWS(front, middle), FLOWS(back, middle)));
#undef FLOWS
            float v = u.centre + f.forward;
            put(out, x, v);
            put(on(out, 1), x, allowance(highest(u, VOLUME) - v, f.gain));
            put(on(out, 2), x, allowance(v - lowest(u, VOLUME), -f.loss));
        }
    }
}

INLINE float limited_flow(float weight, float difference, float inward, float outward) {
    float backward = smaller(weight, ZERO) * difference;
    return backward * (backward > ZERO ? inward : outward);
}

// The result of the forward flows, plus each backward flow times the share that both its ends allow.
INLINE void row_fab_correct(const Row *r) {
    Star diffusivity = star(r, r->b, 0);
    const Axes weight = CONSTANTS(Axes);
    for (int channel = 0; channel < r->out.channels; channel++) {
        Star image = star(r, r->a, channel), limits = star(r, r->c, 3 * channel);
        Line out = here(r, r->out, channel);
        EACH(x) {
            Cross u = cross_at(image, 0, x), g = cross_at(diffusivity, 0, x);
            if (r->b.channels == 2) u = within(u, cross_at(diffusivity, 1, x));
            Cross rise = cross_at(limits, 1, x), fall = cross_at(limits, 2, x);
#define FLOW(side, axis) limited_flow( \
    (g.centre + g.side) * weight.axis, u.side - u.centre, \
    smaller(rise.centre, fall.side), smaller(fall.centre, rise.side))
            float total = (FLOW(west, inner) + FLOW(east, inner))
                + (FLOW(north, outer) + FLOW(south, outer));
            if (VOLUME) total = total + (FLOW(front, middle) + FLOW(back, middle));
#undef FLOW
            float v = at(limits.centre, x) + total;
            put(out, x, limit(v, lowest(u, VOLUME), highest(u, VOLUME)));
        }
    }
}
