// Row kernels of _local_contrast.py.

enum { SIGN_TERM, FLUX_TERM, GAIN_TERM, WEIGHT_TERM };

INLINE void row_normalise(const Row *r) {
    Line u = here(r, r->a, 0), out = here(r, r->out, 0);
    const float black = r->k[0], white = r->k[1];
    EACH(x) put(out, x, limit((at(u, x) - black) / (white - black), ZERO, ONE));
}

INLINE void row_approach(const Row *r) {
    Line v = here(r, r->a, 0), total = here(r, r->b, 0), out = here(r, r->out, 0);
    const float keep = r->k[0], gain = r->k[1], offset = r->k[2], low = r->k[3], high = r->k[4];
    EACH(x) put(out, x, limit(keep * at(v, x) + (gain * at(total, x) + offset), low, high));
}

INLINE real window_term(real v, real other, real w, int term, float parameter) {
    if (term == WEIGHT_TERM) return w;
    if (term == SIGN_TERM) return (v > other ? w : ZERO) - (v < other ? w : ZERO);
    if (term == GAIN_TERM) return w * limit(parameter * (v - other), -v, ONE - v);
    real d = other - v, mirror = (other + v) - ONE;
    real direct = d - ((d > ZERO ? ONE : ZERO) - (d < ZERO ? ONE : ZERO));
    real direct2 = direct * direct, mirror2 = mirror * mirror;
    for (int n = 1; n < (int)parameter; n++) {
        direct = direct * direct2;
        mirror = mirror * mirror2;
    }
    return w * (direct - mirror);
}

INLINE void window_loop(const Row *r, int term, int masked) {
    Line centre = here(r, r->a, 0), out = here(r, r->out, 0);
    const int rows = (int)r->k[0];
    const float parameter = r->k[1];
    EACH(x) {
        __global const float *k = r->k + 2;
        real v = at(centre, x), total = ZERO;
        for (int row = 0; row < rows; row++) {
            int outer = (int)*k++, middle = (int)*k++, reach = (int)*k++;
            Line other = near(r, r->a, 0, outer, middle);
            Line mask = masked ? near(r, r->b, 0, outer, middle) : other;
            real part = ZERO;
            for (int dx = -reach; dx <= reach; dx++, k++) {
                real w = masked ? *k * at(mask, x + dx) : (real)(*k);
                part = part + window_term(v, at(other, x + dx), w, term, parameter);
            }
            total = total + part;
        }
        put(out, x, total);
    }
}

// The constants: the number of rows; a parameter; each row's offsets, half-width and weights.
INLINE void row_window_sum(const Row *r) {
    if (r->option == SIGN_TERM) window_loop(r, SIGN_TERM, 0);
    else if (r->option == GAIN_TERM) window_loop(r, GAIN_TERM, 0);
    else window_loop(r, FLUX_TERM, 0);
}

INLINE void row_masked_window_sum(const Row *r) { window_loop(r, r->option, 1); }
