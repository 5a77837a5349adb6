// u += τ g Σ (u_i² u_jj + u_j² u_ii - 2 u_i u_j u_ij) / |∇u|², over the pairs of axes, as in ITK's
// CurvatureFlowImageFilter. Lengths are in units of the finest side.
#include "neighbours.h"

// 1/h along each axis; half of 1 over the unit of slopes; that unit squared over contrast²; and τ.
typedef struct { float outer, middle, inner, half_scale, slowing, step; } Motion;

// 4 u_ij from the corners (-, -), (-, +), (+, -) and (+, +), which lie dx before and after x in
// their rows. It is 0 if a corner is masked.
INLINE float twist(Cell u, Cell m, Index x, int dx, int masked) {
    float found = (at(u.r00, x - dx) - at(u.r01, x + dx)) + (at(u.r11, x + dx) - at(u.r10, x - dx));
    if (!masked) return found;
    return found * ((at(m.r00, x - dx) * at(m.r01, x + dx)) * (at(m.r10, x - dx) * at(m.r11, x + dx)));
}

// `off` are the rows that are off the centre on both the outer and the middle axis.
INLINE float curvature_at(
    Star image, Cell off, Star mask, Cell off_mask, Index x, Motion k, int volume, int masked
) {
#define SIDEWAYS(low, high) twist( \
    (Cell){image.low, image.high, image.low, image.high}, \
    (Cell){mask.low, mask.high, mask.low, mask.high}, x, 1, masked)
    Cross u = cross_at(image, mask, x, volume, masked);
    float o = ((u.south - u.north) * k.half_scale) * k.outer;
    float i = ((u.east - u.west) * k.half_scale) * k.inner;
    float oo = ((u.south - u.centre) + (u.north - u.centre)) * (k.outer * k.outer);
    float ii = ((u.east - u.centre) + (u.west - u.centre)) * (k.inner * k.inner);
    float square = o * o + i * i, total = (o * o) * ii + (i * i) * oo;
    total = total - (o * i) * (0.5f * k.outer * k.inner) * SIDEWAYS(north, south);
    if (volume) {
        float d = ((u.back - u.front) * k.half_scale) * k.middle;
        float dd = ((u.back - u.centre) + (u.front - u.centre)) * (k.middle * k.middle);
        total = total + ((d * d) * (oo + ii) + square * dd);
        total = total - (o * d) * (0.5f * k.outer * k.middle) * twist(off, off_mask, x, 0, masked);
        total = total - (d * i) * (0.5f * k.middle * k.inner) * SIDEWAYS(front, back);
        square = square + d * d;
    }
    total = u.centre + k.step * (total / (square * (ONE + square * k.slowing)));
    return square > 1e-20f ? total : u.centre;
}
