// Kernels of the noise estimate in _noise.py.

// The neighbours within a slice: those of a volume are on its middle and inner axis.
INLINE Star in_plane(const Row *r, Operand field, int channel) {
    Star u = star(r, field, channel);
    if (VOLUME) u.north = u.front, u.south = u.back;
    return u;
}

typedef struct { float low, high; } Extremes;

// 1 where a channel is clipped, or constant on 3 by 3 pixels.
INLINE void row_featureless(const Row *r) {
    const Extremes ends = CONSTANTS(Extremes);
    for (int channel = 0; channel < r->out.channels; channel++) {
        Star image = in_plane(r, r->a, channel);
        Line north = image.north, south = image.south, out = here(r, r->out, channel);
        EACH(x) {
            Cross u = cross_at(image, 0, x);
            Cross diagonal = {
                u.centre, at(north, x - 1), at(north, x + 1), at(south, x - 1), at(south, x + 1)};
            float top = larger(highest(u, 0), highest(diagonal, 0));
            float low = smaller(lowest(u, 0), lowest(diagonal, 0));
            put(out, x, top == low || u.centre <= ends.low || u.centre >= ends.high ? ONE : ZERO);
        }
    }
}

INLINE float curvature(Line u, int x) {
    return (at(u, x - 1) - at(u, x)) + (at(u, x + 1) - at(u, x));
}

typedef struct { float beside, centre; } RowWeights;

// |[1, -2, 1] ⊗ [1, -2, 1] u| with these weights on the rows; -1 where the second input is positive.
INLINE void row_finest_detail(const Row *r) {
    const RowWeights weight = CONSTANTS(RowWeights);
    for (int channel = 0; channel < r->out.channels; channel++) {
        Star u = in_plane(r, r->a, channel);
        Line excluded = here(r, r->b, channel), out = here(r, r->out, channel);
        EACH(x) {
            float detail = weight.beside * (curvature(u.north, x) + curvature(u.south, x));
            detail = fabs(detail + weight.centre * curvature(u.centre, x));
            put(out, x, at(excluded, x) > ZERO ? -ONE : detail);
        }
    }
}
