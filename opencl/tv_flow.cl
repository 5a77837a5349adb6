// Kernels of _tv_flow.py. A cell's channel 0 is the share of the way to its means that its pixels
// go; the other channels are those means.

INLINE real pair_sum(Line u, int x) { return at(u, x - 1) + at(u, x); }

INLINE real pair_squares(Line u, int x, real mean, float scale) {
    real a = (at(u, x - 1) - mean) * scale, b = (at(u, x) - mean) * scale;
    return a * a + b * b;
}

INLINE real shrinkage(real s, int option, float p, float log_rate) {
    if (option == 1) return ONE / sqrt(larger(s, ONE));
    if (option == 2) return ONE - sqrt(ONE - ONE / larger(s, ONE));
    real y = 0.5f * p * logarithm(larger(s, 1e-37f)) - log_rate;
    real a = decay(smaller(fabs(y), 80.0f));
    a = y > ZERO ? a : ONE / a;
    y = ONE - p * a;
    a = a * (y < ONE ? logarithm(larger(y, 1e-37f)) / (y - ONE) : ONE);
    return y > ZERO ? ONE - decay(a) : ONE;
}

INLINE void shrink_loop(const Row *r, int channels, int volume) {
    Cell image = pixels_of_cell(r, r->a, 0);
    Line out = here(r, r->out, 0);
    const float scale = r->k[0], p = r->k[1], log_rate = r->k[2];
    EACH(x) {
        real s = ZERO;
        for (int channel = 0; channel < channels; channel++) {
            Cell u = cell_on(image, channel);
            real mean = pair_sum(u.r01, x) + pair_sum(u.r11, x);
            if (volume) mean = mean + (pair_sum(u.r00, x) + pair_sum(u.r10, x));
            mean = mean * (volume ? 0.125f : 0.25f);
            real total = pair_squares(u.r01, x, mean, scale) + pair_squares(u.r11, x, mean, scale);
            if (volume)
                total = total
                    + (pair_squares(u.r00, x, mean, scale) + pair_squares(u.r10, x, mean, scale));
            s = channel ? s + total : total;
            put(on(out, channel + 1), x, mean);
        }
        put(out, x, shrinkage(s, r->option, p, log_rate));
    }
}

INLINE void row_cell_shrink(const Row *r) {
    if (TILED && r->a->channels == 1 && !r->volume) shrink_loop(r, 1, 0);
    else shrink_loop(r, r->a->channels, r->volume);
}

// Over the pixels of a cell that count: their values, or their squared distances from `mean`.
INLINE real sum_counted(
    const Row *r, real sum, const Ring *ring, int channel, int x, int squares, real mean
) {
    for (int pixel = 0; pixel < (r->volume ? 8 : 4); pixel++) {
        int outer = pixel / 2 % 2 - 1, middle = pixel / 4 - 1, column = x + pixel % 2 - 1;
        real value = at(near(r, ring, channel, outer, middle), column);
        if (squares) value = ((value - mean) * r->k[0]) * ((value - mean) * r->k[0]);
        sum = sum + (at(near(r, r->b, 0, outer, middle), column) > ZERO ? value : ZERO);
    }
    return sum;
}

// `cell_shrink` on the pixels of each cell that count.
INLINE void row_masked_shrink(const Row *r) {
    Line out = here(r, r->out, 0);
    EACH(x) {
        real count = larger(sum_counted(r, ZERO, r->b, 0, x, 0, ZERO), ONE), s = ZERO;
        for (int channel = 0; channel < r->a->channels; channel++) {
            real mean = sum_counted(r, ZERO, r->a, channel, x, 0, ZERO) / count;
            s = sum_counted(r, s, r->a, channel, x, 1, mean);
            put(on(out, channel + 1), x, mean);
        }
        s = s * ((r->volume ? 8.0f : 4.0f) / count);
        put(out, x, shrinkage(s, r->option, r->k[1], r->k[2]));
    }
}

INLINE real pair_pull(Line theta, Line mean, int x, real u) {
    return at(theta, x) * (at(mean, x) - u) + at(theta, x + 1) * (at(mean, x + 1) - u);
}

INLINE void row_cell_average(const Row *r) {
    Cell theta = cells_of_pixel(r, r->b, 0);
    for (int channel = 0; channel < r->out->channels; channel++) {
        Cell mean = cell_on(theta, channel + 1);
        Line in = here(r, r->a, channel), out = here(r, r->out, channel);
        EACH(x) {
            real u = at(in, x);
            real total =
                pair_pull(theta.r00, mean.r00, x, u) + pair_pull(theta.r10, mean.r10, x, u);
            if (r->volume)
                total = total
                    + (pair_pull(theta.r01, mean.r01, x, u) + pair_pull(theta.r11, mean.r11, x, u));
            put(out, x, u + total * (r->volume ? 0.125f : 0.25f));
        }
    }
}
