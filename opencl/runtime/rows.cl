// The row kernels, and the neighbourhoods that they share.
//
// A row kernel computes the samples EACH(x) of one field of _core/fields.py. It reads through
// `near`, `on` and `at`, which tiles.cl defines for local memory and direct.cl for whole images.

// A number for each kernel axis.
typedef struct { float outer, middle, inner; } Axes;

// A field's constants, as the struct that its kernel declares for them.
#define CONSTANTS(Type) (*(__global const Type *)r->constants)

INLINE Line here(const Row *r, Operand field, int channel) { return near(r, field, channel, 0, 0); }

// A row and its neighbours: north and south on the outer axis, front and back on the middle one.
typedef struct { Line centre, north, south, front, back; } Star;
typedef struct { float centre, west, east, north, south, front, back; } Cross;

INLINE Star star(const Row *r, Operand field, int channel) {
    return (Star){
        here(r, field, channel), near(r, field, channel, -1, 0), near(r, field, channel, 1, 0),
        near(r, field, channel, 0, -VOLUME), near(r, field, channel, 0, VOLUME)};
}

INLINE Cross cross_at(Star s, int channel, int x) {
    Line centre = on(s.centre, channel);
    return (Cross){
        at(centre, x), at(centre, x - 1), at(centre, x + 1), at(on(s.north, channel), x),
        at(on(s.south, channel), x), at(on(s.front, channel), x), at(on(s.back, channel), x)};
}

// The centre stands in for a masked neighbour, as it does beyond the border.
INLINE Cross within(Cross u, Cross mask) {
#define KEPT(side) mask.side > ZERO ? u.side : u.centre
    return (Cross){
        u.centre, KEPT(west), KEPT(east), KEPT(north), KEPT(south), KEPT(front), KEPT(back)};
#undef KEPT
}

INLINE float highest(Cross u, int volume) {
    float top = larger(larger(u.west, u.east), larger(u.north, u.south));
    if (volume) top = larger(top, larger(u.front, u.back));
    return larger(top, u.centre);
}

INLINE float lowest(Cross u, int volume) {
    float low = smaller(smaller(u.west, u.east), smaller(u.north, u.south));
    if (volume) low = smaller(low, smaller(u.front, u.back));
    return smaller(low, u.centre);
}

// The rows of a cell, by their place on the outer and the middle axis.
typedef struct { Line r00, r10, r01, r11; } Cell;

// The pixels around the corner that lies so many steps on; they are at x - 1 and x in these rows.
// With steps of 1, these are also the corners around a pixel, which are at x and x + 1.
INLINE Cell cell(const Row *r, Operand field, int channel, int outer, int middle) {
    return (Cell){
        near(r, field, channel, outer - 1, middle - 1), near(r, field, channel, outer, middle - 1),
        near(r, field, channel, outer - 1, middle), near(r, field, channel, outer, middle)};
}

INLINE float pair_sum(Line u, int x) { return at(u, x - 1) + at(u, x); }

#define UNROLLED _Pragma("unroll")
// A loop over the channels of one sample. A few are unrolled, and then stay in registers.
#if FEW_CHANNELS
#define EACH_CHANNEL(channel, count) UNROLLED for (int channel = 0; channel < (count); channel++)
#else
#define EACH_CHANNEL(channel, count) PLAIN for (int channel = 0; channel < (count); channel++)
#endif

#include "colour.cl"
#include "presmooth.cl"
#include "diffuse.cl"
#include "tv_flow.cl"
#include "curvature_flow.cl"
#include "sharpen.cl"
#include "local_contrast.cl"
#include "diffuse_tensor.cl"
#include "keep_range.cl"
#include "noise.cl"
