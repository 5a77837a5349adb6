// The scheme `limited`: flux-corrected transport applied to (21) of Welk, Weickert and Gilboa 2018.
// A link has the weight w = τ (g + g_j) / 2h². Its flow w (u_j - u) is forward if w is positive.
#include "neighbours.h"

#define Real float
#define OWN_TYPE(name) name
#define LITERAL(number) number##f
#include "fab_functions.h"

// The scales of the differences, and the parameters of the diffusivity.
typedef struct { Axes scale; float a, b; } FabGradient;
// The forward flow into a pixel, and the positive and the negative backward flow. As limits: the
// result of the forward flows, and the shares R⁺ and R⁻ of the backward ones that fit.
typedef struct { float forward, gain, loss; } Flows;

// Σ max((u_ahead - u) (u - u_behind), 0) over the axes, for one channel.
INLINE float nonstandard_gradient(Star image, Star mask, Index x, Axes k, int volume, int masked) {
    Cross u = cross_at(image, mask, x, volume, masked);
    float z = one_sided_product(u.west, u.centre, u.east, k.inner)
        + one_sided_product(u.north, u.centre, u.south, k.outer);
    return volume ? z + one_sided_product(u.front, u.centre, u.back, k.middle) : z;
}

INLINE Flows link_flows(float weight, float difference) {
    float backward = smaller(weight, ZERO) * difference;
    return (Flows){larger(weight, ZERO) * difference, larger(backward, ZERO), smaller(backward, ZERO)};
}

INLINE Flows add_flows(Flows a, Flows b) {
    return (Flows){a.forward + b.forward, a.gain + b.gain, a.loss + b.loss};
}

INLINE Flows limits_at(Star image, Star weights, Star mask, Index x, Axes k, int volume, int masked) {
    Cross u = cross_at(image, mask, x, volume, masked), g = cross_at(weights, mask, x, volume, 0);
#define FLOWS(side, axis) link_flows((g.centre + g.side) * k.axis, u.side - u.centre)
#define BOTH(low, high, axis) add_flows(FLOWS(low, axis), FLOWS(high, axis))
    Flows f = add_flows(BOTH(west, east, inner), BOTH(north, south, outer));
    if (volume) f = add_flows(f, BOTH(front, back, middle));
    float v = u.centre + f.forward;
    return (Flows){
        v, allowance(highest(u, volume) - v, f.gain), allowance(v - lowest(u, volume), -f.loss)};
}

INLINE float backward_flow(float weight, float difference, float inward, float outward) {
    float backward = smaller(weight, ZERO) * difference;
    return backward * (backward > ZERO ? inward : outward);
}

// The result of the forward flows, plus each backward flow times the share that both its ends allow.
INLINE float corrected_at(
    float forward, Star image, Star weights, Star gains, Star losses, Star mask, Index x, Axes k,
    int volume, int masked
) {
    Cross u = cross_at(image, mask, x, volume, masked), g = cross_at(weights, mask, x, volume, 0);
    Cross rise = cross_at(gains, mask, x, volume, 0), fall = cross_at(losses, mask, x, volume, 0);
#define LIMITED(side, axis) backward_flow( \
    (g.centre + g.side) * k.axis, u.side - u.centre, \
    smaller(rise.centre, fall.side), smaller(fall.centre, rise.side))
    float total = (LIMITED(west, inner) + LIMITED(east, inner))
        + (LIMITED(north, outer) + LIMITED(south, outer));
    if (volume) total = total + (LIMITED(front, middle) + LIMITED(back, middle));
    return clamped(forward + total, lowest(u, volume), highest(u, volume));  // Against rounding.
}
