// `max_gain` on a coarse grid of positions and levels; cpu/_gain_grid.pxi explains it.

#include "maths.cl"

enum { MAX_LEVELS = 256, FRACTION_BITS = 12, FULL = 4096, COUNT_SHIFT = 40, EXTRA = 16 };

// A number for each of the pixels that a work item takes at once.
typedef union { real all; float each[LANES]; } Singles;

#if TILED
#define LANE (int16)(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15)
#else
#define LANE 0
#endif

// PoCL's prefetch does nothing.
#if TILED && defined(POCL_DEVICE_ADDRESS_BITS)
#define fetch(p) __builtin_prefetch((const void *)(size_t)(p), 0, 2)
#else
#define fetch(p)
#endif

// The first n floats, and then the first one again.
INLINE real load_some(__global const float *p, int n) {
    if (n == LANES) return LOAD(p);
    Singles some = {(real)p[0]};
    for (int i = 1; i < n; i++) some.each[i] = p[i];
    return some.all;
}

INLINE real scaled(real u, float black, float white) {
    return limit((u - black) / (white - black), ZERO, ONE);
}

__kernel void gain_cells(
    __global const float *u, __global const float *mask, int masked, long slice, int high,
    int wide, __global float *restrict cells, long plane, int cell_columns, int rows, int columns,
    int top, int left, __global const float *restrict pushes, int levels, float black, float white,
    long first, long stop
) {
    long row_of_cells = first + get_global_id(1);
    if (get_global_id(0) >= cell_columns || row_of_cells >= stop) return;
    u += slice * high * wide, mask += slice * high * wide;
    __global float *cell =
        cells + plane + (row_of_cells * cell_columns + get_global_id(0)) * (levels + EXTRA);
    top += row_of_cells * rows, left += get_global_id(0) * columns;
    long sums[MAX_LEVELS];
    Singles lows = {ONE}, peaks = {ZERO};
    float scale = (levels - 1) * FULL;
    for (int level = 0; level < levels; level++) sums[level] = 0;
    // The order of the pixels does not matter, so each mirrored run of columns is read forwards.
    for (int done = 0, run; done < columns; done += run) {
        int at = ((left + done) % (2 * wide) + 2L * wide) % (2 * wide);
        run = min(columns - done, wide - at % wide);
        int start = at < wide ? at : 2 * wide - at - run;
        for (int y = top; y < top + rows; y++) {
            __global const float *row = u + (long)reflect(y, high) * wide;
            for (int x = start; x < start + run; x += LANES) {
                int n = min(start + run - x, LANES);
                fetch(row + x + max(columns, LANES));  // For the next cell.
                real v = load_some(row + x, min(wide - x, LANES));
                v = scaled(LANE < n ? v : (real)row[x], black, white);
                Singles counts = {masked ? load_some(mask + (row - u) + x, n) : ONE};
                lows.all = smaller(lows.all, counts.all > ZERO ? v : ONE);
                peaks.all = larger(peaks.all, counts.all > ZERO ? v : ZERO);
                Singles positions = {v * scale + 0.5f};
                for (int i = 0; i < n; i++) {
                    if (masked && counts.each[i] == 0.0f) continue;
                    long position = (int)positions.each[i];
                    sums[position >> FRACTION_BITS] += position + (1L << COUNT_SHIFT);
                }
            }
        }
    }
    float low = 1, peak = 0;
    for (int i = 0; i < LANES; i++) low = min(low, lows.each[i]), peak = max(peak, peaks.each[i]);
    int lowest_level = (int)(low * scale + 0.5f) >> FRACTION_BITS;
    int highest_level = min(((int)(peak * scale + 0.5f) >> FRACTION_BITS) + 1, levels - 1);
    long pixels = 0;
    for (long level = lowest_level, carried = 0; level <= highest_level; level++) {
        long total = (sums[level] >> COUNT_SHIFT) * FULL;
        long upper = (sums[level] & ((1L << COUNT_SHIFT) - 1)) - total * level;
        sums[level] = total - upper + carried, carried = upper, pixels += total / FULL;
    }
    for (int i = 0; i < levels; i += LANES) {
        real total = ZERO;
        for (int level = lowest_level; level <= highest_level; level++)
            total = total + (float)sums[level] * LOAD(pushes + level * levels + i);
        STORE(total, cell + i);
    }
    for (int i = 0; i < EXTRA; i += LANES) STORE(ZERO, cell + levels + i);
    cell[levels] = low, cell[levels + 1] = -peak;
    cell[levels + 2] = (float)pixels / (float)(rows * columns);
}

// A work item takes LANES levels of NODES neighbouring nodes. The low and the negated high count
// as two more levels. The last group of a row may repeat a node.
#define NODES (TILED ? 8 : 1)
#define EACH_NODE(j) _Pragma("unroll") for (int j = 0; j < NODES; j++)

__kernel void gain_nodes(
    __global const float *restrict cells, int cell_columns, __global float *restrict nodes,
    long plane, int node_columns, int levels, __global const long *restrict offsets,
    __global const float *restrict weights, int count, int masked, int divide, long first,
    long stop
) {
    int items = (levels + 1) / LANES + 1, depth = levels + EXTRA, at[NODES];
    int column = get_global_id(0) / items * NODES, level = get_global_id(0) % items * LANES;
    long row = first + get_global_id(1);
    if (column >= node_columns || row >= stop) return;
    cells += (row * cell_columns + column) * depth + level;
    nodes += plane + (row * node_columns + column) * depth + level;
    real totals[NODES];
    EACH_NODE(j) {
        at[j] = min(j, node_columns - 1 - column) * depth;
        totals[j] = level < levels ? ZERO : ONE;
    }
    if (level < levels) {
        for (int i = 0; i < count; i++)
            EACH_NODE(j) totals[j] = totals[j] + weights[i] * LOAD(cells + offsets[i] + at[j]);
    } else {
        for (int i = 0; i < count; i++)
            EACH_NODE(j) totals[j] = smaller(totals[j], LOAD(cells + offsets[i] + at[j]));
    }
    // The share of the pixels that count. Whoever has the negated high stores it.
    float shares[NODES];
    if (masked) EACH_NODE(j) {
        shares[j] = 0;
        for (int i = 0; i < count; i++)
            shares[j] = shares[j] + weights[i] * cells[offsets[i] + at[j] - level + levels + 2];
        if (divide && level < levels && shares[j] > 0) totals[j] = totals[j] / shares[j];
    }
    EACH_NODE(j) STORE(totals[j], nodes + at[j]);
    if (masked && level <= levels + 1 && level + LANES > levels + 1)
        EACH_NODE(j) nodes[at[j] - level + levels + 2] = shares[j];
}

// Four numbers for each pixel, and one of the four for all pixels.
#if TILED
typedef union { float16 all[4]; float4 each[LANES]; } Fours;
#define PART(f, one, four) (real)(f.all[0].four, f.all[1].four, f.all[2].four, f.all[3].four)
#else
typedef struct { float4 each[1]; } Fours;
#define PART(f, one, four) f.each[0].one
#endif

typedef float2 __attribute__((aligned(4))) pair;

INLINE float4 two_pairs(__global const float *p, long step) {
    return (float4)(*(__global const pair *)p, *(__global const pair *)(p + step));
}

__kernel void gain_pixels(
    __global const float *restrict u, __global float *restrict out, long start, int wide,
    __global const float *restrict nodes, int node_columns, int levels,
    __global const int *restrict row_nodes, __global const float *restrict row_shares,
    __global const int *restrict column_nodes, __global const float *restrict column_shares,
    float gain, float strength, float black, float white, float span, long first, long stop
) {
    long y = first + get_global_id(1), pitch = (long)node_columns * (levels + EXTRA);
    if (y >= stop) return;
    int depth = levels + EXTRA;
    float down = row_shares[y];
    nodes += row_nodes[y] * pitch, u += start + y * wide, out += start + y * wide;
    for (int x = FIRST, end = min(x + RUN, wide); x < end; x += LANES) {
        int n = min(end - x, LANES);
        real v = scaled(load_some(u + x, n), black, white);
        real position = v * (float)(levels - 1), right = load_some(column_shares + x, n);
        Singles level = {smaller(floor(position), (float)(levels - 2))};
        // The pushes at two levels, left and right; the low and the high, above and below.
        Fours pushes, bounds;
        for (int i = 0; i < LANES; i++) {
            int at = x + min(i, n - 1);
            __global const float *node = nodes + (long)column_nodes[at] * depth;
            float4 a = two_pairs(node + (int)level.each[i], depth);
            float4 b = two_pairs(node + (int)level.each[i] + pitch, depth);
            pushes.each[i] = a + down * (b - a);
            a = two_pairs(node + levels, pitch), b = two_pairs(node + levels + depth, pitch);
            bounds.each[i] = a + column_shares[at] * (b - a);
        }
        real push = between(
            between(PART(pushes, x, s048c), PART(pushes, z, s26ae), right),
            between(PART(pushes, y, s159d), PART(pushes, w, s37bf), right), position - level.all);
        real low = between(PART(bounds, x, s048c), PART(bounds, z, s26ae), down);
        real high = -between(PART(bounds, y, s159d), PART(bounds, w, s37bf), down);
        push = limit(push, gain * (v - high), gain * (v - low));
        v = limit(v + strength * push, ZERO, ONE);
        Singles result = {limit(span * v + black, black, white)};
        if (n == LANES) STORE(result.all, out + x);
        else for (int i = 0; i < n; i++) out[x + i] = result.each[i];
    }
}
