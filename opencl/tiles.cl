// The entry points of the row kernels. The host defines ROW_KERNELS(X) as X(number, name) for each.

#include "maths.cl"
#include "rows.cl"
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

#if !TILED

// A shape is (channels, outer, middle, inner).
INLINE Ring whole(__global float *data, int4 shape) {
    long slice = (long)shape.z * shape.w;
    return (Ring){data, slice * shape.y, slice, shape.w, shape.x, shape.y, shape.z, shape.w};
}

// One work item for each sample of the rows from `first` up to `stop`.
#define DIRECT(number, name) \
    __kernel void direct_##name( \
        __global float *out, int4 out_shape, __global float *a, int4 a_shape, __global float *b, \
        int4 b_shape, __global float *c, int4 c_shape, __global const float *k, int option, \
        int volume, long first, long stop \
    ) { \
        int x = get_global_id(0); \
        long row = first + get_global_id(1); \
        if (x >= out_shape.w || row >= stop) return; \
        Ring rings[4] = { \
            whole(a, a_shape), whole(b, b_shape), whole(c, c_shape), whole(out, out_shape)}; \
        Row r = { \
            rings, rings + 1, rings + 2, rings + 3, volume ? row / out_shape.z : row, \
            volume ? row % out_shape.z : 0, x, x + 1, k, option, volume}; \
        row_##name(&r); \
    }
ROW_KERNELS(DIRECT)

#else

// Runs a schedule of _core/tiling.py, like cpu/_tiles.pxi.

enum { MAX_NODES = 72 };

typedef struct {
    int kernel_number, option, channels, constants, a, b, c, source, target, outer, middle, inner;
    int outer_before, outer_after, middle_before, middle_after, halo, pad, ring, depth, rows;
} Node;

INLINE void copy_row(__global float *out, __global const float *in, int n) {
    int x = 0;
    for (; x + LANES <= n; x += LANES) STORE(LOAD(in + x), out + x);
    for (; x < n; x++) out[x] = in[x];
}

INLINE long in_image(const Row *r, int channel) {
    const Ring *f = r->out;
    return (((long)channel * f->outer + r->outer) * f->middle + r->middle) * f->inner;
}

// Functions of their own: as one huge kernel, they would take the driver far longer to compile.
#define APART(number, name) \
    __attribute__((noinline)) void apart_##name(const Row *restrict r) { row_##name(r); }
ROW_KERNELS(APART)

INLINE void compute_row(const Row *r, int number) {
#define CASE(number, name) case number: apart_##name(r); break;
    switch (number) { ROW_KERNELS(CASE) }
}

INLINE void run_tile(
    __global const Node *nodes, int count, __global const float *constants,
    __global const int *tile, __global float **sources, __global float **targets,
    __global float *scratch, int pitch, int lead, int volume
) {
    Ring rings[MAX_NODES];
    int first = tile[0], last = 0;
    for (int index = 0; index < count; index++) {
        __global const Node *s = nodes + index;
        long plane = (long)s->rows * pitch;
        rings[index] = (Ring){
            scratch + s->ring + lead - tile[4], plane, plane * s->channels, pitch, s->channels,
            s->outer, s->middle, s->inner, 0, -1, s->depth, max(tile[2] - s->middle_before, 0)};
        first = min(first, max(tile[0] - s->outer_before, 0) - s->outer_after);
        last = max(last, min(tile[1], s->outer - s->outer_after));
    }
    for (int position = first; position < last; position++)
        for (int index = 0; index < count; index++) {
            const Node s = nodes[index];
            Ring *ring = rings + index;
            int outer = position + s.outer_after;
            if (outer < max(tile[0] - s.outer_before, 0) || outer >= s.outer) continue;
            ring->head = outer;
            ring->head_slot = ring->head_slot + 1 < s.depth ? ring->head_slot + 1 : 0;
            Row r = {
                rings + s.a, rings + s.b, rings + s.c, ring, outer, ring->middle_start,
                max(tile[4] - s.halo, 0), min(tile[5] + s.halo, s.inner), constants + s.constants,
                s.option, volume};
            for (; r.middle < min(tile[3] + s.middle_after, s.middle); r.middle++) {
                if (s.source < 0) compute_row(&r, s.kernel_number);
                int wanted = s.target >= 0 && outer >= tile[0] && outer < tile[1]
                    && r.middle >= tile[2] && r.middle < tile[3];
                __global float *row = here(&r, ring, 0).data;
                for (int channel = 0; channel < s.channels;
                     channel++, row += ring->channel_stride) {
                    if (s.source >= 0)
                        copy_row(
                            row + r.start, sources[s.source] + in_image(&r, channel) + r.start,
                            r.stop - r.start);
                    if (r.start == 0)
                        for (int x = -s.pad; x < 0; x++) row[x] = row[reflect(x, s.inner)];
                    if (r.stop == s.inner)
                        for (int x = s.inner; x < s.inner + s.pad; x++)
                            row[x] = row[reflect(x, s.inner)];
                    if (wanted)
                        copy_row(
                            targets[s.target] + in_image(&r, channel) + tile[4], row + tile[4],
                            min(tile[5], s.inner) - tile[4]);
                }
            }
        }
}

// Each work item stands for a thread, with scratch memory of its own.
__kernel void run_tiles(
    __global const Node *nodes, int count, __global const float *constants,
    __global const int *tiles, int first, int stop, __global float *in0, __global float *in1,
    __global float *in2, __global float *in3, __global float *out0, __global float *out1,
    __global float *out2, __global float *out3, __global float *scratch, long scratch_size,
    int pitch, int lead, int volume
) {
    __global float *sources[4] = {in0, in1, in2, in3}, *targets[4] = {out0, out1, out2, out3};
    for (int tile = first + get_global_id(0); tile < stop; tile += get_global_size(0))
        run_tile(
            nodes, count, constants, tiles + 6 * tile, sources, targets,
            scratch + get_global_id(0) * scratch_size, pitch, lead, volume);
}

#endif
