// The finest detail within a slice, whose median size gives the level of white noise.
#include "neighbours.h"

// 1 where a channel is clipped, or constant on 3 by 3 pixels.
INLINE float featureless_at(Star image, Index x, float black, float white) {
    Cross u = cross_at(image, image, x, 0, 0);
    Cross corners = {
        u.centre, at(image.north, x - 1), at(image.north, x + 1), at(image.south, x - 1),
        at(image.south, x + 1), ZERO, ZERO};
    float top = larger(highest(u, 0), highest(corners, 0));
    float found = top == smaller(lowest(u, 0), lowest(corners, 0)) ? ONE : ZERO;
    found = u.centre <= black ? ONE : found;
    return u.centre >= white ? ONE : found;
}

INLINE float bend(Line u, Index x) { return (at(u, x - 1) - at(u, x)) + (at(u, x + 1) - at(u, x)); }

// |[1, -2, 1] ⊗ [1, -2, 1] u| with these weights on the rows; -1 where `excluded` is positive.
INLINE float detail_at(Star u, Line excluded, Index x, float beside, float centre) {
    float detail = beside * (bend(u.north, x) + bend(u.south, x));
    detail = magnitude(detail + centre * bend(u.centre, x));
    return at(excluded, x) > ZERO ? -ONE : detail;
}
