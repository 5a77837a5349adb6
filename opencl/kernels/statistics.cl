// What the host learns of an image: samples, and reductions whose results do not depend on order.
// In a reduction, a work group takes `share` samples.

#include "groups.cl"
#include "maths.h"

// The same `width` columns of each row. `rows` are the indices of their first pixels.
__kernel void take_samples(
    __global const int *u, __global const long *rows, __global const long *columns, int width, long n,
    __global int *samples
) {
    const long i = get_global_id(0);
    if (i < n) samples[i] = u[rows[i / width] + columns[i % width]];
}

// Turns the bits of a float into an integer that sorts like it, and back.
INLINE int ordered(int bits) { return bits < 0 ? bits ^ INT_MAX : bits; }

// The extremes of each group's share of each channel, where the mask is not 0.
GROUP_KERNEL extremes(
    __global const int *u, __global const float *mask, int masked, long n, int share,
    __global int *results
) {
    __local int ends[2];
    long start = get_group_id(0) * (long)share;
    int low = as_int(INFINITY), high = ordered(as_int(-INFINITY));
    if (WORK_ITEM == 0) ends[0] = low, ends[1] = high;
    WAIT_FOR_GROUP;
    u += get_group_id(1) * n + start, mask += start;
    SHARED_LOOP(i, 0, (int)min((long)share, n - start))
        if (!masked || mask[i] != ZERO) low = min(low, ordered(u[i])), high = max(high, ordered(u[i]));
    MIN_SHARED(ends, low), MAX_SHARED(ends + 1, high);
    WAIT_FOR_GROUP;
    results += 2 * (get_group_id(1) * get_num_groups(0) + get_group_id(0));
    SHARED_LOOP(end, 0, 2) results[end] = ordered(ends[end]);
}

// The 65,536 bins do not fit into local memory, so a slot there counts for the first bin that asks
// for it. The slots span 16 octaves, so few other bins have to go to global memory one by one.
enum { SLOTS = 2048, FREE = -1 };

INLINE void add_run(__local int *bins, __local int *sums, __global int *counts, int bin, int run) {
    int slot = bin % SLOTS, owner = CLAIM_SHARED(bins + slot, FREE, bin);
    if (owner == FREE || owner == bin) ADD_SHARED(sums + slot, run);
    else atomic_add(counts + bin, run);
}

// A histogram of the upper 16 bits; or of the lower 16, where the upper equal `high`.
GROUP_KERNEL count_bits(
    __global const uint *u, long first, long stop, int share, int high, __global int *counts
) {
    __local int bins[SLOTS], sums[SLOTS];
    long start = first + get_group_id(0) * (long)share;
    SHARED_LOOP(slot, 0, SLOTS) bins[slot] = FREE, sums[slot] = 0;
    WAIT_FOR_GROUP;
    // In a flat background all samples are equal, so each work item counts runs by itself.
    int last = 0, run = 0;
    SHARED_LOOP(i, 0, (int)min((long)share, stop - start)) {
        uint bits = u[start + i];
        if (high >= 0 && bits >> 16 != (uint)high) continue;
        int bin = high < 0 ? bits >> 16 : bits & 0xffff;
        if (run && bin != last) add_run(bins, sums, counts, last, run), run = 0;
        last = bin, run++;
    }
    if (run) add_run(bins, sums, counts, last, run);
    WAIT_FOR_GROUP;
    SHARED_LOOP(slot, 0, SLOTS) if (sums[slot]) atomic_add(counts + bins[slot], sums[slot]);
}
