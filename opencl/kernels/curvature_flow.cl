// A step of _curvature_flow.py: u += τ g Σ (u_i² u_jj + u_j² u_ii - 2 u_i u_j u_ij) / |∇u|², over
// the pairs of axes.

// 1/h; half of 1 over the unit of slopes; that unit squared over contrast²; and τ.
typedef struct { Axes per_side; float half_scale, slowing, step; } Motion;

// 4 u_ij for two axes, each given as a step along the outer, the middle and the inner one. It is 0
// if a corner is masked.
INLINE float twist(const Row *r, int channel, int x, int3 first, int3 second, int masked) {
#define CORNER(field, channel, s, t) at( \
    near(r, field, channel, s * first.x + t * second.x, s * first.y + t * second.y), \
    x + s * first.z + t * second.z)
    float found = (CORNER(r->a, channel, -1, -1) - CORNER(r->a, channel, -1, 1))
        + (CORNER(r->a, channel, 1, 1) - CORNER(r->a, channel, 1, -1));
    if (!masked) return found;
    return found * ((CORNER(r->b, 0, -1, -1) * CORNER(r->b, 0, -1, 1))
        * (CORNER(r->b, 0, 1, -1) * CORNER(r->b, 0, 1, 1)));
#undef CORNER
}

INLINE void move_outlines(const Row *r, int masked) {
    const Motion k = CONSTANTS(Motion);
    const float outer = k.per_side.outer, middle = k.per_side.middle, inner = k.per_side.inner;
    const int3 down = (int3)(1, 0, 0), deep = (int3)(0, 1, 0), along = (int3)(0, 0, 1);
    for (int channel = 0; channel < r->out.channels; channel++) {
        Star image = star(r, r->a, channel);
        Line out = here(r, r->out, channel);
        EACH(x) {
            Cross u = cross_at(image, 0, x);
            if (masked) u = within(u, cross_at(star(r, r->b, 0), 0, x));
            float o = ((u.south - u.north) * k.half_scale) * outer;
            float i = ((u.east - u.west) * k.half_scale) * inner;
            float oo = ((u.south - u.centre) + (u.north - u.centre)) * (outer * outer);
            float ii = ((u.east - u.centre) + (u.west - u.centre)) * (inner * inner);
            float square = o * o + i * i;
            float total = ((o * o) * ii + (i * i) * oo)
                - (o * i) * (0.5f * outer * inner) * twist(r, channel, x, down, along, masked);
            if (VOLUME) {
                float d = ((u.back - u.front) * k.half_scale) * middle;
                float dd = ((u.back - u.centre) + (u.front - u.centre)) * (middle * middle);
                total = total + ((d * d) * (oo + ii) + square * dd);
                total = total
                    - (o * d) * (0.5f * outer * middle) * twist(r, channel, x, down, deep, masked);
                total = total
                    - (d * i) * (0.5f * middle * inner) * twist(r, channel, x, deep, along, masked);
                square = square + d * d;
            }
            total = u.centre + k.step * (total / (square * (ONE + square * k.slowing)));
            put(out, x, square > 1e-20f ? total : u.centre);
        }
    }
}

INLINE void row_curvature_step(const Row *r) { move_outlines(r, 0); }
INLINE void row_masked_curvature_step(const Row *r) { move_outlines(r, 1); }
