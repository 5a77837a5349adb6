// Row kernels of the four-pixel scheme of _tv_flow.py.
//
// In each cell of 2, 4 or 8 pixels, the flow moves the pixels the share θ of the way to their mean
// μ. Each pixel then averages what its cells would make of it: u' = u + mean(θ (μ - u)).
// A cell's channel 0 is θ, and the others are the means.

enum { ANY_POWER, POWER_ONE, POWER_TWO };
// Differences times `scale` have squares that sum to s = (D / unit)². Only ANY_POWER needs the rest.
typedef struct { float scale, p, log_rate; } Shrinking;

INLINE float pair_squares(Line u, int x, float mean, float scale) {
    float a = (at(u, x - 1) - mean) * scale, b = (at(u, x) - mean) * scale;
    return a * a + b * b;
}

// θ = 1 - (1 - p a)^(1/p), where a = 4 τ / D^p.
INLINE float shrinkage(float s, int option, Shrinking k) {
    if (option == POWER_ONE) return ONE / sqrt(larger(s, ONE));
    if (option == POWER_TWO) return ONE - sqrt(ONE - ONE / larger(s, ONE));
    float y = 0.5f * k.p * logarithm(larger(s, 1e-37f)) - k.log_rate;
    float a = decay(smaller(fabs(y), 80.0f));
    a = y > ZERO ? a : ONE / a;
    y = ONE - k.p * a;
    a = a * (y < ONE ? logarithm(larger(y, 1e-37f)) / (y - ONE) : ONE);
    return y > ZERO ? ONE - decay(a) : ONE;
}

INLINE void row_cell_shrink(const Row *r) {
    Line out = here(r, r->out, 0);
    const Shrinking k = CONSTANTS(Shrinking);
    EACH(x) {
        float s = ZERO;
        EACH_CHANNEL(channel, r->a.channels) {
            Cell u = cell(r, r->a, channel, 0, 0);
            float mean = pair_sum(u.r01, x) + pair_sum(u.r11, x);
            if (VOLUME) mean = mean + (pair_sum(u.r00, x) + pair_sum(u.r10, x));
            mean = mean * (VOLUME ? 0.125f : 0.25f);
#define SQUARES(row) pair_squares(u.row, x, mean, k.scale)
            float total = SQUARES(r01) + SQUARES(r11);
            if (VOLUME) total = total + (SQUARES(r00) + SQUARES(r10));
#undef SQUARES
            s = channel ? s + total : total;
            put(on(out, channel + 1), x, mean);
        }
        put(out, x, shrinkage(s, r->option, k));
    }
}

// Over the pixels of a cell that count: their values, or their squared distances from `mean`.
INLINE float sum_counted(
    const Row *r, float sum, Operand field, int channel, int x, int squares, float mean
) {
    const float scale = CONSTANTS(Shrinking).scale;
    UNROLLED for (int pixel = 0; pixel < (VOLUME ? 8 : 4); pixel++) {
        int outer = pixel / 2 % 2 - 1, middle = pixel / 4 - 1, column = x + pixel % 2 - 1;
        float value = at(near(r, field, channel, outer, middle), column);
        if (squares) value = ((value - mean) * scale) * ((value - mean) * scale);
        sum = sum + (at(near(r, r->b, 0, outer, middle), column) > ZERO ? value : ZERO);
    }
    return sum;
}

// `cell_shrink` on the pixels of each cell that count.
INLINE void row_masked_shrink(const Row *r) {
    Line out = here(r, r->out, 0);
    const Shrinking k = CONSTANTS(Shrinking);
    EACH(x) {
        float count = larger(sum_counted(r, ZERO, r->b, 0, x, 0, ZERO), ONE), s = ZERO;
        EACH_CHANNEL(channel, r->a.channels) {
            float mean = sum_counted(r, ZERO, r->a, channel, x, 0, ZERO) / count;
            s = sum_counted(r, s, r->a, channel, x, 1, mean);
            put(on(out, channel + 1), x, mean);
        }
        put(out, x, shrinkage(s * ((VOLUME ? 8.0f : 4.0f) / count), r->option, k));
    }
}

INLINE float pair_pull(Line theta, Line mean, int x, float u) {
    return at(theta, x) * (at(mean, x) - u) + at(theta, x + 1) * (at(mean, x + 1) - u);
}

INLINE void row_cell_average(const Row *r) {
    Cell theta = cell(r, r->b, 0, 1, 1);
    for (int channel = 0; channel < r->out.channels; channel++) {
        Cell mean = cell(r, r->b, channel + 1, 1, 1);
        Line in = here(r, r->a, channel), out = here(r, r->out, channel);
        EACH(x) {
            float u = at(in, x);
#define PULL(row) pair_pull(theta.row, mean.row, x, u)
            float total = PULL(r00) + PULL(r10);
            if (VOLUME) total = total + (PULL(r01) + PULL(r11));
#undef PULL
            put(out, x, u + total * (VOLUME ? 0.125f : 0.25f));
        }
    }
}
