// Row kernels of _diffuse_tensor.py; cpu/_diffuse_tensor.pxi has the formulas.
//
// Tensors live at cell corners, as the channels oo, ii, oi and, in volumes, mm, om, mi (outer,
// inner, middle). D has one more: the weight of the checkerboard modes. The pulls of the cells are
// never stored. Each pixel computes those of its own cells; see _rewriting.py.

enum { EDGE, COHERENCE, STEEP };
enum { JACOBI_SWEEPS = 4 };

// Signed sums over a cell: its differences along one, two and three axes.
typedef struct { float i, o, m, oi, om, mi, omi; } Modes;
typedef struct { float oo, ii, oi, mm, om, mi, penalty; } Tensor;

INLINE float pair_difference(Line u, int x) { return at(u, x) - at(u, x - 1); }

INLINE Modes cell_modes(Cell u, int x, int volume) {
    float d01 = pair_difference(u.r01, x), d11 = pair_difference(u.r11, x);
    float s01 = pair_sum(u.r01, x), s11 = pair_sum(u.r11, x);
    if (!volume) return (Modes){d11 + d01, s11 - s01, ZERO, d11 - d01, ZERO, ZERO, ZERO};
    float d00 = pair_difference(u.r00, x), d10 = pair_difference(u.r10, x);
    float s00 = pair_sum(u.r00, x), s10 = pair_sum(u.r10, x);
    return (Modes){
        .i = (d11 + d01) + (d10 + d00), .mi = (d11 + d01) - (d10 + d00),
        .oi = (d11 - d01) + (d10 - d00), .omi = (d11 - d01) - (d10 - d00),
        .o = (s11 - s01) + (s10 - s00), .om = (s11 - s01) - (s10 - s00),
        .m = (s11 + s01) - (s10 + s00)};
}

INLINE Tensor get_tensor(Line line, int x, int volume) {
    Tensor t = {at(line, x), at(on(line, 1), x), at(on(line, 2), x), ZERO, ZERO, ZERO, ZERO};
    if (volume) t.mm = at(on(line, 3), x), t.om = at(on(line, 4), x), t.mi = at(on(line, 5), x);
    return t;
}

INLINE void put_tensor(Line line, int x, Tensor t, int volume) {
    put(line, x, t.oo), put(on(line, 1), x, t.ii), put(on(line, 2), x, t.oi);
    if (volume) put(on(line, 3), x, t.mm), put(on(line, 4), x, t.om), put(on(line, 5), x, t.mi);
}

INLINE float slope(float difference, float scale) { return limit(difference * scale, -1e8f, 1e8f); }

// The scales of a cell's differences, and a number for each channel.
typedef struct { Axes scale; float of_channel[OPEN_ENDED]; } CellWeights;

// J = Σ share ∇u ∇uᵀ over the channels.
INLINE void row_structure(const Row *r) {
    const Axes scale = CONSTANTS(CellWeights).scale;
    Line out = here(r, r->out, 0);
    EACH(x) {
        Tensor j = {ZERO, ZERO, ZERO, ZERO, ZERO, ZERO, ZERO};
        EACH_CHANNEL(channel, r->a.channels) {
            Modes c = cell_modes(cell(r, r->a, channel, 0, 0), x, VOLUME);
            float o = slope(c.o, scale.outer), i = slope(c.i, scale.inner);
            float share = CONSTANTS(CellWeights).of_channel[channel];
            j.oo = j.oo + share * (o * o), j.ii = j.ii + share * (i * i);
            j.oi = j.oi + share * (o * i);
            if (VOLUME) {
                float m = slope(c.m, scale.middle);
                j.mm = j.mm + share * (m * m), j.om = j.om + share * (o * m);
                j.mi = j.mi + share * (m * i);
            }
        }
        put_tensor(out, x, j, VOLUME);
    }
}

INLINE float across_edge(float mu, int mode) {
    float g = ONE / (ONE + mu);
    return mode == STEEP ? g * sqrt(g) : g;
}

INLINE float eigen_diffusivity(float mu, float top, int mode, float alpha) {
    float gap = top - mu;
    if (mode == COHERENCE) return alpha + (1.0f - alpha) * decay(ONE / (gap * gap));
    float along = sqrt(across_edge(mode == STEEP ? mu + mu : mu, mode));
    return between(across_edge(mu, mode), along, allowance(gap, 0.02f * top));
}

INLINE Tensor planar_tensor(Tensor j, int mode, float alpha) {
    float mean = 0.5f * (j.oo + j.ii), half_gap = 0.5f * (j.oo - j.ii);
    float radius = sqrt(half_gap * half_gap + j.oi * j.oi), top = larger(mean + radius, ZERO);
    float first = mode == COHERENCE ? alpha : across_edge(top, mode);
    float second = eigen_diffusivity(larger(mean - radius, ZERO), top, mode, alpha);
    float turn = radius > 1e-18f ? 0.5f * (first - second) / radius : ZERO;
    mean = 0.5f * (first + second);
    return (Tensor){
        mean + turn * half_gap, mean - turn * half_gap, turn * j.oi, ZERO, ZERO, ZERO, first};
}

INLINE void turn_pair(float *a, float *b, float c, float s) {
    float first = c * *a - s * *b;
    *b = s * *a + c * *b;
    *a = first;
}

INLINE float compose(const float *values, const float *a, const float *b) {
    return (values[0] * (a[0] * b[0]) + values[1] * (a[1] * b[1])) + values[2] * (a[2] * b[2]);
}

INLINE Tensor volume_tensor(Tensor j, int mode, float alpha) {
    // The diagonal (o, i, m), the entry that avoids each of these, and eigenvectors by component.
    float d[3] = {j.oo, j.ii, j.mm}, off[3] = {j.mi, j.om, j.oi};
    float v[9] = {ONE, ZERO, ZERO, ZERO, ONE, ZERO, ZERO, ZERO, ONE};
    UNROLLED for (int sweep = 0; sweep < JACOBI_SWEEPS; sweep++) {
#pragma unroll
        for (int a = 0; a < 3; a++) {
            int b = (a + 1) % 3, rest = (a + 2) % 3;
            float pq = off[rest], gap = 0.5f * (d[b] - d[a]), root = sqrt(gap * gap + pq * pq);
            float t = root > 1e-18f ? pq / (gap < ZERO ? gap - root : gap + root) : ZERO;
            float c = ONE / sqrt(ONE + t * t), s = t * c;
            d[a] = d[a] - t * pq, d[b] = d[b] + t * pq, off[rest] = ZERO;
            turn_pair(&off[b], &off[a], c, s);
#pragma unroll
            for (int row = 0; row < 9; row += 3) turn_pair(&v[row + a], &v[row + b], c, s);
        }
    }
    float top = larger(larger(d[0], d[1]), larger(d[2], ZERO));
#pragma unroll
    for (int a = 0; a < 3; a++) d[a] = eigen_diffusivity(larger(d[a], ZERO), top, mode, alpha);
    return (Tensor){
        compose(d, v, v), compose(d, v + 3, v + 3), compose(d, v, v + 3), compose(d, v + 6, v + 6),
        compose(d, v, v + 6), compose(d, v + 6, v + 3), smaller(smaller(d[0], d[1]), d[2])};
}

// The least diffusivity of COHERENCE; the checkerboard's weight is penalty + rise * least eigenvalue.
typedef struct { float alpha, penalty, rise; } Steering;

// D has the eigenvectors of J, and diffusivities of its eigenvalues.
INLINE void row_tensor(const Row *r) {
    Line in = here(r, r->a, 0), out = here(r, r->out, 0);
    const Steering k = CONSTANTS(Steering);
    EACH(x) {
        Tensor j = get_tensor(in, x, VOLUME);
        Tensor d = VOLUME ? volume_tensor(j, r->option, k.alpha) : planar_tensor(j, r->option, k.alpha);
        put_tensor(out, x, d, VOLUME);
        put(on(out, VOLUME ? 6 : 3), x, k.penalty + k.rise * d.penalty);
    }
    // A cell on the border is its own mirror image: no entry may send a flow through it.
    if (r->at_border) EACH(x) {
        Triple place = place_in_image(r, x);
#define ON_BORDER(axis) (place.axis == 0 || place.axis == r->extent.axis - 1)
        if (ON_BORDER(outer) || ON_BORDER(inner)) put(on(out, 2), x, ZERO);
        if (VOLUME && (ON_BORDER(outer) || ON_BORDER(middle))) put(on(out, 4), x, ZERO);
        if (VOLUME && (ON_BORDER(middle) || ON_BORDER(inner))) put(on(out, 5), x, ZERO);
#undef ON_BORDER
    }
}

// The derivative of a cell's energy by one of its pixels, numbered (middle, outer, inner). The cell
// is at x, so many steps from this row. The first input is u, and the second D.
INLINE float pull_of_cell(const Row *r, int channel, int outer, int middle, int x, int pixel) {
    const Axes k = CONSTANTS(CellWeights).scale;
    const float oo = k.outer * k.outer, mm = k.middle * k.middle, ii = k.inner * k.inner;
    Line tensor = near(r, r->b, 0, outer, middle);
    Modes c = cell_modes(cell(r, r->a, channel, outer, middle), x, VOLUME);
    Tensor d = get_tensor(tensor, x, VOLUME);
    float go = c.o * k.outer, gm = c.m * k.middle, gi = c.i * k.inner;
    float w = at(on(tensor, VOLUME ? 6 : 3), x), oi = ((oo + ii) * w) * c.oi;
    if (!VOLUME) {
        float o = k.outer * (d.oo * go + d.oi * gi), i = k.inner * (d.ii * gi + d.oi * go);
        float pulls[] = {oi - (i + o), (i - o) - oi, (o - i) - oi, oi + (i + o)};
        return pulls[pixel];
    }
    float o = k.outer * (d.oo * go + (d.oi * gi + d.om * gm));
    float m = k.middle * (d.mm * gm + (d.om * go + d.mi * gi));
    float i = k.inner * (d.ii * gi + (d.oi * go + d.mi * gm));
    float om = ((oo + mm) * w) * c.om, mi = ((mm + ii) * w) * c.mi;
    float omi = (((oo + ii) + mm) * w) * c.omi;
    float even[] = {(om - o) - m, (o - om) - m, m - (o + om), m + (o + om)};
    float odd[] = {
        (i - oi) - (mi - omi), (i + oi) - (mi + omi), (i - oi) + (mi - omi), (i + oi) + (mi + omi)};
    return pixel % 2 ? even[pixel / 2] + odd[pixel / 2] : even[pixel / 2] - odd[pixel / 2];
}

// The pulls on one pixel, numbered by its place in each of its cells.
typedef struct { float each[8]; } Pulls;

// If `limited`, each is multiplied by its cell's share, which is the third input.
INLINE Pulls pulls_on_pixel(const Row *r, int channel, int x, int limited) {
    Pulls found;
    UNROLLED for (int pixel = 0; pixel < (VOLUME ? 8 : 4); pixel++) {
        int outer = 1 - pixel / 2 % 2, middle = 1 - pixel / 4, column = x + 1 - pixel % 2;
        float pull = pull_of_cell(r, channel, outer, middle, column, pixel);
        found.each[pixel] = limited ? at(near(r, r->c, channel, outer, middle), column) * pull : pull;
    }
    return found;
}

INLINE float total_pull(Pulls p) {
    float total = (p.each[3] + p.each[2]) + (p.each[1] + p.each[0]);
    return VOLUME ? total + ((p.each[7] + p.each[6]) + (p.each[5] + p.each[4])) : total;
}

// u - τ Σ pulls, with a τ for each channel.
INLINE void descend(const Row *r, int limited) {
    for (int channel = 0; channel < r->out.channels; channel++) {
        Line u = here(r, r->a, channel), out = here(r, r->out, channel);
        const float step = CONSTANTS(CellWeights).of_channel[channel];
        EACH(x) put(out, x, at(u, x) - step * total_pull(pulls_on_pixel(r, channel, x, limited)));
    }
}

INLINE void row_tensor_step(const Row *r) { descend(r, 0); }
