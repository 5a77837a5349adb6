// Diffusion between time points. _filters/denoise/time_lapse.py has its equation.
#include "neighbours.h"

// The difference of two time points, in levels of its noise.
INLINE float standardised(float difference, float mean, const Curve *noise, float scale) {
    return clamped(difference * scale / square_root(2.0f * variance_at(mean, noise, scale)), -1e4f, 1e4f);
}

// What a square has beyond the `usual` of noise adds to the evidence of a change.
INLINE float more_evidence(float known, float square, float usual, float gain) {
    return known + gain * larger(square - usual, ZERO);
}

INLINE float link_weight(float evidence, float most) { return most / (ONE + evidence * evidence); }
