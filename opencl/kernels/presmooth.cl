#include "presmooth.h"

enum { OUTER_AXIS, MIDDLE_AXIS, INNER_AXIS };
// The weights go from the centre outwards, and are followed by three zeros.
typedef struct { float radius, weights[OPEN_ENDED]; } Gaussian;

// Σ w_d (u[-d] + u[d] - 2u) for four distances from `first` on.
INLINE float four_taps(const Row *r, int channel, int x, int first, int radius) {
    const int outer = r->option == OUTER_AXIS, middle = r->option == MIDDLE_AXIS;
    const int inner = r->option == INNER_AXIS;
    float centre = at(here(r, r->a, channel), x), terms[4];
    UNROLLED for (int j = 0; j < 4; j++) {
        int d = first + j <= radius ? first + j : 0;
        float low = at(near(r, r->a, channel, -d * outer, -d * middle), x - d * inner);
        float high = at(near(r, r->a, channel, d * outer, d * middle), x + d * inner);
        terms[j] = tap(CONSTANTS(Gaussian).weights[first + j - 1], low, high, centre);
    }
    return (terms[0] + terms[1]) + (terms[2] + terms[3]);
}

// u + Σ w_d (u[-d] + u[d] - 2u) along the axis that the option names. A constant stays exact.
INLINE void row_gaussian(const Row *r) {
    const int radius = (int)CONSTANTS(Gaussian).radius;
    for (int channel = 0; channel < r->out.channels; channel++) {
        Line u = here(r, r->a, channel), out = here(r, r->out, channel);
#if IN_TILE
        // The partial sums wait in local memory, so that the loop over samples is the inner one.
        for (int first = 1; first <= radius; first += 4) EACH(x) {
            float total = four_taps(r, channel, x, first, radius), earlier = at(out, x);
            total = first > 1 ? earlier + total : total;
            float finished = at(u, x) + total;
            put(out, x, first + 4 > radius ? finished : total);
        }
#else
        EACH(x) {
            float total = four_taps(r, channel, x, 1, radius);
            for (int first = 5; first <= radius; first += 4)
                total = total + four_taps(r, channel, x, first, radius);
            put(out, x, at(u, x) + total);
        }
#endif
    }
}

INLINE void weigh(const Row *r, int undo) {
    EACH_RESULT(channel) {
        Line u = here(r, r->a, channel), w = here(r, r->b, 0), out = here(r, r->out, channel);
        EACH(x) put(out, x, weighed(at(u, x), at(w, x), undo));
    }
}

INLINE void row_multiply(const Row *r) { weigh(r, 0); }
INLINE void row_divide(const Row *r) { weigh(r, 1); }
