// Runs one node that reaches too far, or has too many channels, for a tile in local memory.
// Each work item computes one sample from whole images.
//
// The host defines VOLUME, KERNEL, OPTION, and OPERANDS as (channels, channels in a buffer, first
// buffer, whether it lies at the corners) of the three inputs and the result.

#include "groups.cl"
#include "maths.h"
#include "buffers.cl"

typedef struct { int outer, middle, inner; } Triple;
typedef struct { int channels, in_buffer, first_buffer, corners; } Operand;

typedef struct {
    Operand a, b, c, out;
    __global const float *constants;
    int option, resumes, at_border;
    __global float *const *buffers;
    // The extents of the pixels and of the result, and the work item's sample.
    Triple pixels, extent, place;
} Row;

typedef struct { const Row *r; Operand node; int channel, width; long row, size; } Line;

#define IN_TILE 0
#define EACH(x) for (int x = r->place.inner, done = 0; !done; done = 1)
// Whether an earlier launch has summed a part of the window.
#define RESUMES (r->resumes)

INLINE Triple extent_of(Operand node, Triple n) {
    int more = node.corners;
    return (Triple){
        n.outer + more * (n.outer > 1), n.middle + more * VOLUME, n.inner + more * (n.inner > 1)};
}

INLINE Line near(const Row *r, Operand node, int channel, int outer, int middle) {
    Triple n = extent_of(node, r->pixels);
    outer = n.outer > 1 ? outer + r->place.outer : 0, middle = VOLUME * (middle + r->place.middle);
    if (r->at_border) outer = reflect(outer, n.outer), middle = reflect(middle, n.middle);
    return (Line){
        r, node, channel, n.inner, ((long)outer * n.middle + middle) * n.inner,
        (long)n.outer * n.middle * n.inner};
}

INLINE Line on(Line line, int channels) {
    line.channel += channels;
    return line;
}

INLINE __global float *sample(Line line, int x) {
    Operand f = line.node;
    int count = (f.channels + f.in_buffer - 1) / f.in_buffer;
    __global float *data = pick(line.r->buffers + f.first_buffer, count, line.channel / f.in_buffer);
    return data + line.channel % f.in_buffer * line.size + line.row + x;
}

INLINE float at(Line line, int x) {
    return *sample(line, line.r->at_border ? reflect(x, line.width) : x);
}
INLINE void put(Line line, int x, float value) { *sample(line, x) = value; }
INLINE Triple place_in_image(const Row *r, int x) { return r->place; }

#include "rows.cl"

INLINE int near_border(int place, int reach, int extent) {
    return place <= reach || place + reach + 1 >= extent;
}

// The samples from `first` up to `stop`, in the order of the result's memory.
__kernel void run_direct(
    EACH_BUFFER(BUFFER_PARAMETER), __global const float *restrict constants, int4 pixels,
    int4 reach, int resumes, long first, long stop
) {
    __global float *buffers[] = {EACH_BUFFER(BUFFER_NAME)};
    long index = first + get_global_id(0);
    if (index >= stop) return;
    Row r = {OPERANDS, constants, OPTION, resumes, 1, buffers, {pixels.x, pixels.y, pixels.z}};
    r.extent = extent_of(r.out, r.pixels);
    long row = index / r.extent.inner;
    r.place = (Triple){row / r.extent.middle, row % r.extent.middle, index % r.extent.inner};
    if ((pixels.x > 1 && near_border(r.place.outer, reach.x, pixels.x))
        || (VOLUME && near_border(r.place.middle, reach.y, pixels.y))
        || near_border(r.place.inner, reach.z, pixels.z)) {
        KERNEL(&r);
    } else {
        r.at_border = 0;
        KERNEL(&r);
    }
}
