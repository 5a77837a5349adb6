// Row kernels of _local_contrast.py.

typedef struct { float black, white; } ValueRange;

INLINE void row_normalise(const Row *r) {
    Line u = here(r, r->a, 0), out = here(r, r->out, 0);
    const ValueRange range = CONSTANTS(ValueRange);
    EACH(x) put(out, x, scaled(at(u, x), range.black, range.white));
}

typedef struct { float keep, gain, offset, low, high; } Approach;

// clamp(keep v + (gain total + offset), low, high)
INLINE void row_approach(const Row *r) {
    Line v = here(r, r->a, 0), total = here(r, r->b, 0), out = here(r, r->out, 0);
    const Approach k = CONSTANTS(Approach);
    EACH(x) put(out, x, limit(k.keep * at(v, x) + (k.gain * at(total, x) + k.offset), k.low, k.high));
}

enum { SIGN_TERM, FLUX_TERM, GAIN_TERM, WEIGHT_TERM };
// The parameter is the order of FLUX_TERM, or the gain of GAIN_TERM. The chords follow.
typedef struct { float chords, parameter; } Window;
// A row of the window: its offsets, and 2 half_width + 1 weights.
typedef struct { float outer, middle, half_width, weights[OPEN_ENDED]; } Chord;

// What a neighbour adds; cpu/_local_contrast.pxi has the formulas.
INLINE float window_term(float v, float other, float w, int term, float parameter) {
    if (term == WEIGHT_TERM) return w;
    if (term == SIGN_TERM) return (v > other ? w : ZERO) - (v < other ? w : ZERO);
    if (term == GAIN_TERM) return w * limit(parameter * (v - other), -v, ONE - v);
    float d = other - v, mirror = (other + v) - ONE;
    float direct = d - ((d > ZERO ? ONE : ZERO) - (d < ZERO ? ONE : ZERO));
    float direct2 = direct * direct, mirror2 = mirror * mirror;
    for (int n = 1; n < (int)parameter; n++) {
        direct = direct * direct2;
        mirror = mirror * mirror2;
    }
    return w * (direct - mirror);
}

// Σ_j w_j term(v, v_j) over the window, chord by chord.
INLINE void window_loop(const Row *r, int masked) {
    Line centre = here(r, r->a, 0), out = here(r, r->out, 0);
    const Window window = CONSTANTS(Window);
    EACH(x) {
        __global const Chord *chord = (__global const Chord *)(&CONSTANTS(Window) + 1);
        float v = at(centre, x), total = RESUMES ? at(out, x) : ZERO;
        for (int done = 0; done < (int)window.chords; done++) {
            int outer = (int)chord->outer, middle = (int)chord->middle;
            int reach = (int)chord->half_width;
            __global const float *weight = chord->weights;
            Line other = near(r, r->a, 0, outer, middle);
            Line mask = masked ? near(r, r->b, 0, outer, middle) : other;
            float part = ZERO;
            for (int dx = -reach; dx <= reach; dx++, weight++) {
                float w = masked ? *weight * at(mask, x + dx) : *weight;
                part = part + window_term(v, at(other, x + dx), w, r->option, window.parameter);
            }
            total = total + part;
            chord = (__global const Chord *)weight;
        }
        put(out, x, total);
    }
}

INLINE void row_window_sum(const Row *r) { window_loop(r, 0); }
INLINE void row_masked_window_sum(const Row *r) { window_loop(r, 1); }
