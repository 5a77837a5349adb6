// The neighbourhoods of row kernels. The backend defines a Line, which is a row of one channel, and
// Channels, which is a row of all. `at` and `channel_at` read their samples.
#pragma once
#include "maths.h"

// A number for each kernel axis.
typedef struct { float outer, middle, inner; } Axes;
// A row and its neighbours: north and south on the outer axis, front and back on the middle one.
typedef struct { Line centre, north, south, front, back; } Star;
typedef struct { float centre, west, east, north, south, front, back; } Cross;
// Four rows, by their place on the outer and the middle axis. The pixels of a cell are at x - 1 and
// x in them, and the cells of a pixel at x and x + 1.
typedef struct { Line r00, r10, r01, r11; } Cell;

// The centre stands in for a masked neighbour, as it does beyond the border.
INLINE float neighbour(Line u, Line mask, Index x, float centre, int masked) {
    float value = at(u, x);
    return masked && !(at(mask, x) > ZERO) ? centre : value;
}

INLINE Cross cross_at(Star u, Star m, Index x, int volume, int masked) {
    float c = at(u.centre, x);
#define BESIDE(row, dx) neighbour(u.row, m.row, x + dx, c, masked)
    return (Cross){
        c, BESIDE(centre, -1), BESIDE(centre, 1), BESIDE(north, 0), BESIDE(south, 0),
        volume ? BESIDE(front, 0) : c, volume ? BESIDE(back, 0) : c};
}

INLINE float highest(Cross u, int volume) {
    float top = larger(larger(u.west, u.east), larger(u.north, u.south));
    return larger(volume ? larger(top, larger(u.front, u.back)) : top, u.centre);
}

INLINE float lowest(Cross u, int volume) {
    float low = smaller(smaller(u.west, u.east), smaller(u.north, u.south));
    return smaller(volume ? smaller(low, smaller(u.front, u.back)) : low, u.centre);
}

INLINE float pair_sum(Line u, Index x) { return at(u, x - 1) + at(u, x); }
