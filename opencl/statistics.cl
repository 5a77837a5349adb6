// Reductions whose results do not depend on order.

#include "maths.cl"

// Each work item finds the extremes of its share of a channel, as integers that sort like floats.
__kernel void extremes(
    __global const int *u, __global const float *mask, int masked, long n, __global int *results,
    int parts
) {
    int part = get_global_id(0), low = as_int(INFINITY), high = as_int(-INFINITY) ^ INT_MAX;
    if (part >= parts) return;
    u += get_global_id(1) * n, results += 2 * (get_global_id(1) * parts + part);
    for (long first = FIRST; first < n; first += (long)parts * RUN)
        for (long i = first, stop = min(first + RUN, n); i < stop; i++) {
            if (masked && mask[i] == 0.0f) continue;
            int key = u[i] < 0 ? u[i] ^ INT_MAX : u[i];
            low = key < low ? key : low, high = key > high ? key : high;
        }
    results[0] = low < 0 ? low ^ INT_MAX : low;
    results[1] = high < 0 ? high ^ INT_MAX : high;
}

// A CPU gives each work item a histogram of its own; on a GPU all share one.
__kernel void count_bits(
    __global const uint *u, long start, long n, int high, __global uint *counts, int parts
) {
    if (get_global_id(0) >= parts) return;
    for (long first = start + FIRST; first < n; first += (long)parts * RUN)
        for (long i = first, stop = min(first + RUN, n); i < stop; i++) {
            if (high >= 0 && u[i] >> 16 != (uint)high) continue;
            uint bin = high < 0 ? u[i] >> 16 : u[i] & 0xffff;
#if TILED
            counts[(get_global_id(0) << 16) + bin]++;
#else
            atomic_inc(counts + bin);
#endif
        }
}
