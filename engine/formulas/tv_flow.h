// The four-pixel scheme, (9) and (19) of Welk, Weickert and Steidl 2005.
//
//     ·───·───·      In each cell of 2, 4 or 8 pixels, the flow moves the pixels the share θ of
//     │ θμ│ θμ│      the way to their mean μ. With D² four times their variance,
//     ·───u───·      θ = 1 - (1 - 4 p τ / D^p)^(1/p), and at most 1. Each pixel then averages what
//     │ θμ│ θμ│      its cells would make of it: u' = u + mean(θ (μ - u)).
//     ·───·───·      A cell's channel 0 is θ, and the others are the means.
#include "neighbours.h"

// NOT_YET leaves the sum of squares in the place of θ.
enum { ANY_POWER, POWER_ONE, POWER_TWO, NOT_YET };
// Differences times `scale` have squares that sum to s = (D / unit)². Only ANY_POWER needs the rest.
typedef struct { float scale, p, log_rate; } Shrinking;

INLINE float cell_mean(Cell u, Index x, int volume) {
    float total = pair_sum(u.r01, x) + pair_sum(u.r11, x);
    return volume ? (total + (pair_sum(u.r00, x) + pair_sum(u.r10, x))) * 0.125f : total * 0.25f;
}

INLINE float spread(float u, float mean, float scale) {
    return ((u - mean) * scale) * ((u - mean) * scale);
}

// s, for one channel.
INLINE float cell_spread(Cell u, Index x, float mean, float scale, int volume) {
#define SPREAD(row) (spread(at(u.row, x - 1), mean, scale) + spread(at(u.row, x), mean, scale))
    float total = SPREAD(r01) + SPREAD(r11);
    return volume ? total + (SPREAD(r00) + SPREAD(r10)) : total;
}

// θ = 1 - (1 - p a)^(1/p), where a = 4 τ / D^p.
INLINE float shrinkage(float s, int option, Shrinking k) {
    if (option == NOT_YET) return s;
    if (option == POWER_ONE) return ONE / square_root(larger(s, ONE));
    if (option == POWER_TWO) return ONE - square_root(ONE - ONE / larger(s, ONE));
    float y = 0.5f * k.p * logarithm(larger(s, 1e-37f)) - k.log_rate;
    float a = decay(smaller(magnitude(y), 80.0f));
    a = y > ZERO ? a : ONE / a;
    y = ONE - k.p * a;  // ln(y) / (y - 1) is smooth at y = 1, so p may go to 0.
    a = a * (y < ONE ? logarithm(larger(y, 1e-37f)) / (y - ONE) : ONE);
    return y > ZERO ? ONE - decay(a) : ONE;
}

INLINE float average_at(float u, Cell theta, Cell mean, Index x, int volume) {
#define PULL(row) \
    (at(theta.row, x) * (at(mean.row, x) - u) + at(theta.row, x + 1) * (at(mean.row, x + 1) - u))
    float total = PULL(r00) + PULL(r10);
    return u + (volume ? (total + (PULL(r01) + PULL(r11))) * 0.125f : total * 0.25f);
}
