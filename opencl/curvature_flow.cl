// A step of _curvature_flow.py. It mirrors cpu/_curvature_flow.pxi.

// 4 u_ij for two axes, each given as a step along the outer, the middle and the inner one. It is 0
// if a corner is masked.
INLINE real twist(const Row *r, int channel, int x, int3 first, int3 second, int masked) {
#define CORNER(ring, channel, s, t) at( \
    near(r, ring, channel, s * first.x + t * second.x, s * first.y + t * second.y), \
    x + s * first.z + t * second.z)
    real found = (CORNER(r->a, channel, -1, -1) - CORNER(r->a, channel, -1, 1))
        + (CORNER(r->a, channel, 1, 1) - CORNER(r->a, channel, 1, -1));
    if (!masked) return found;
    return found * ((CORNER(r->b, 0, -1, -1) * CORNER(r->b, 0, -1, 1))
        * (CORNER(r->b, 0, 1, -1) * CORNER(r->b, 0, 1, 1)));
#undef CORNER
}

INLINE void move_outlines(const Row *r, int masked) {
    const float outer = r->k[0], middle = r->k[1], inner = r->k[2];
    const float half_scale = r->k[3], slowing = r->k[4], step = r->k[5];
    const int3 down = (int3)(1, 0, 0), deep = (int3)(0, 1, 0), along = (int3)(0, 0, 1);
    for (int channel = 0; channel < r->out->channels; channel++) {
        Star image = star(r, r->a, channel);
        Line out = here(r, r->out, channel);
        EACH(x) {
            Cross u = cross_at(image, 0, x);
            if (masked) u = within(u, cross_at(star(r, r->b, 0), 0, x));
            real o = ((u.south - u.north) * half_scale) * outer;
            real i = ((u.east - u.west) * half_scale) * inner;
            real oo = ((u.south - u.centre) + (u.north - u.centre)) * (outer * outer);
            real ii = ((u.east - u.centre) + (u.west - u.centre)) * (inner * inner);
            real square = o * o + i * i;
            real total = ((o * o) * ii + (i * i) * oo)
                - (o * i) * (0.5f * outer * inner) * twist(r, channel, x, down, along, masked);
            if (r->volume) {
                real d = ((u.back - u.front) * half_scale) * middle;
                real dd = ((u.back - u.centre) + (u.front - u.centre)) * (middle * middle);
                total = total + ((d * d) * (oo + ii) + square * dd);
                total -= (o * d) * (0.5f * outer * middle) * twist(r, channel, x, down, deep, masked);
                total -= (d * i) * (0.5f * middle * inner) * twist(r, channel, x, deep, along, masked);
                square = square + d * d;
            }
            total = u.centre + step * (total / (square * (ONE + square * slowing)));
            put(out, x, square > 1e-20f ? total : u.centre);
        }
    }
}

INLINE void row_curvature_step(const Row *r) { move_outlines(r, 0); }
INLINE void row_masked_curvature_step(const Row *r) { move_outlines(r, 1); }
