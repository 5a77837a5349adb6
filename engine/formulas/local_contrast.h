// The local models of Bergerhoff, Cárdenas, Weickert and Welk 2020, on values from 0 to 1. A window
// sums w_j term(v, v_j), where a masked pixel has w = 0:
//
//   SIGN_TERM    sign(v - v_j), whose sum gives the rank of v
//   FLUX_TERM    (Φ(v_j - v) - Φ(v_j + v)) / n, where Φ(s) = n (s ∓ 1)^(2n - 1) and Φ(0) = 0
//   GAIN_TERM    clamp(v + k (v - v_j), 0, 1) - v, for `max_gain`
//   WEIGHT_TERM  1
#include "neighbours.h"

enum { SIGN_TERM, FLUX_TERM, GAIN_TERM, WEIGHT_TERM };
typedef struct { float keep, gain, offset, low, high; } Approach;
// The parameter is n or k. The chords follow.
typedef struct { float chords, parameter; } Window;
// A row of the window: its offsets, and 2 half_width + 1 weights.
typedef struct { float outer, middle, half_width, weights[OPEN_ENDED]; } Chord;

INLINE float approached(float v, float total, Approach k) {
    return clamped(k.keep * v + (k.gain * total + k.offset), k.low, k.high);
}

// The bases of the two powers in FLUX_TERM.
INLINE float direct_base(float d) { return d - ((d > ZERO ? ONE : ZERO) - (d < ZERO ? ONE : ZERO)); }
INLINE float mirror_base(float v, float other) { return (other + v) - ONE; }

// w times any other term.
INLINE float window_term(float v, float other, float w, int term, float k) {
    if (term == SIGN_TERM) return (v > other ? w : ZERO) - (v < other ? w : ZERO);
    return term == GAIN_TERM ? w * clamped(k * (v - other), -v, ONE - v) : w;
}
