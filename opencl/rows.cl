// How a row kernel sees its fields.
//
// On a GPU a field is a whole image, and each work item runs the kernel's loop for one sample.
// On a CPU (TILED) it is a ring of padded rows, as in _core/tiling.py, and the loop crosses a tile.

typedef struct {
    __global float *origin;
    long channel_stride, slot_stride, pitch;
    int channels, outer, middle, inner;
    int head, head_slot, depth, middle_start;
} Ring;

typedef struct {
    const Ring *a, *b, *c, *out;
    int outer, middle, start, stop;
    __global const float *k;
    int option, volume;
} Row;

typedef struct {
    __global float *data;
    long channel_stride;
    int width;
} Line;

#define EACH(x) for (int x = r->start; x < r->stop; x += LANES)

// The row that lies so many steps along the outer and the middle axis from this one.
INLINE Line near(const Row *r, const Ring *ring, int channel, int outer, int middle) {
    int slot = reflect(r->outer + outer, ring->outer);
    int row = reflect(r->middle + middle, ring->middle);
#if TILED
    slot += ring->head_slot - ring->head;
    if (slot < 0) slot += ring->depth;
    row -= ring->middle_start;
#endif
    long at = channel * ring->channel_stride + slot * ring->slot_stride + row * ring->pitch;
    return (Line){ring->origin + at, ring->channel_stride, ring->inner};
}

INLINE Line here(const Row *r, const Ring *ring, int channel) {
    return near(r, ring, channel, 0, 0);
}

// The same row, so many channels on.
INLINE Line on(Line line, int channels) {
    line.data += channels * line.channel_stride;
    return line;
}

#if TILED
INLINE real at(Line line, int x) { return LOAD(line.data + x); }
#define INDICES(x) ((int16)(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15) + (x))
#else
INLINE real at(Line line, int x) { return line.data[reflect(x, line.width)]; }
#define INDICES(x) (x)
#endif
INLINE void put(Line line, int x, real value) { STORE(value, line.data + x); }

// A row and its neighbours: north and south on the outer axis, front and back on the middle one.
typedef struct { Line centre, north, south, front, back; } Star;
typedef struct { real centre, west, east, north, south, front, back; } Cross;

INLINE Star star(const Row *r, const Ring *ring, int channel) {
    Line centre = here(r, ring, channel);
    return (Star){
        centre, near(r, ring, channel, -1, 0), near(r, ring, channel, 1, 0),
        r->volume ? near(r, ring, channel, 0, -1) : centre,
        r->volume ? near(r, ring, channel, 0, 1) : centre};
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

INLINE real highest(Cross u, int volume) {
    real top = larger(larger(u.west, u.east), larger(u.north, u.south));
    if (volume) top = larger(top, larger(u.front, u.back));
    return larger(top, u.centre);
}

INLINE real lowest(Cross u, int volume) {
    real low = smaller(smaller(u.west, u.east), smaller(u.north, u.south));
    if (volume) low = smaller(low, smaller(u.front, u.back));
    return smaller(low, u.centre);
}

// The rows of a cell, by their place on the outer and the middle axis.
typedef struct { Line r00, r10, r01, r11; } Cell;

// The pixels around a corner; they are at x - 1 and x in these rows.
INLINE Cell pixels_of_cell(const Row *r, const Ring *ring, int channel) {
    return (Cell){
        near(r, ring, channel, -1, -1), near(r, ring, channel, 0, -1),
        near(r, ring, channel, -1, 0), here(r, ring, channel)};
}

// The corners around a pixel; they are at x and x + 1 in these rows.
INLINE Cell cells_of_pixel(const Row *r, const Ring *ring, int channel) {
    return (Cell){
        here(r, ring, channel), near(r, ring, channel, 1, 0),
        near(r, ring, channel, 0, 1), near(r, ring, channel, 1, 1)};
}

INLINE Cell cell_on(Cell c, int channels) {
    return (Cell){
        on(c.r00, channels), on(c.r10, channels), on(c.r01, channels), on(c.r11, channels)};
}
