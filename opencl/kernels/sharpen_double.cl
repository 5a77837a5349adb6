// The float64 kernels of the `explicit` and `adaptive` schemes of _sharpen.py. They are a program
// of their own, since many GPUs have no doubles.

#pragma OPENCL EXTENSION cl_khr_fp64 : enable
#include "groups.cl"

INLINE double smaller(double a, double b) { return a < b ? a : b; }
INLINE double larger(double a, double b) { return a > b ? a : b; }

INLINE double decay(double x) {
    x = smaller(x, 709.0);
    double shifted = x * 1.4426950408889634 + 6755399441055744.0;
    double n = shifted - 6755399441055744.0;
    double r = (n * 0.6931471803691238 - x) + n * 1.9082149292705877e-10;
    double r2 = r * r, r4 = r2 * r2;
    double low = (1.0 + r) + r2 * (0.5 + r * (1.0 / 6));
    double middle = (1.0 / 24 + r * (1.0 / 120)) + r2 * (1.0 / 720 + r * (1.0 / 5040));
    double high = (1.0 / 40320 + r * (1.0 / 362880)) + r2 * (1.0 / 3628800 + r * (1.0 / 39916800));
    return (low + r4 * (middle + r4 * high)) * as_double((1023UL - as_ulong(shifted)) << 52);
}

typedef double number;
typedef double scalar;
#define PI 3.141592653589793
#define TRILLION 1e12
#include "fab_functions.cl"

typedef struct { __global const double *north, *centre, *south; } Rows;

INLINE Rows rows(__global const double *image, int y, int high, long wide) {
    return (Rows){
        image + max(y - 1, 0) * wide, image + y * wide, image + min(y + 1, high - 1) * wide};
}

// A work item takes sample i of row y, whose neighbours in the row are w and e.
#define PLACE \
    int i = get_global_id(0), y = get_global_id(1), w = max(i - 1, 0), e = min(i + 1, wide - 1); \
    if (i >= wide || y >= high) return

// g(Σ max((u_ahead - u) (u - u_behind), 0)) over the axes.
__kernel void fab_diffusivities(
    __global const double *restrict image, __global double *restrict diffusivity, int high,
    int wide, int kind, double a, double b, double outer, double inner
) {
    PLACE;
    Rows u = rows(image, y, high, wide);
    double z = one_sided_product(u.centre[w], u.centre[i], u.centre[e], inner)
        + one_sided_product(u.north[i], u.centre[i], u.south[i], outer);
    diffusivity[(long)y * wide + i] = fab_function(z, kind, a, b);
}

// Σ_j (g + g_j) (u_j - u) / 2h²
__kernel void fab_velocity(
    __global const double *restrict image, __global const double *restrict diffusivity,
    __global double *restrict velocity, int high, int wide, double outer, double inner
) {
    PLACE;
    Rows u = rows(image, y, high, wide), g = rows(diffusivity, y, high, wide);
#define FLOW(row, j) ((g.centre[i] + g.row[j]) * (u.row[j] - u.centre[i]))
    velocity[(long)y * wide + i] =
        inner * (FLOW(centre, w) + FLOW(centre, e)) + outer * (FLOW(north, i) + FLOW(south, i));
}

typedef struct { double value, speed; } Mover;

INLINE Mover higher(Mover a, Mover b) {
    return (Mover){b.value > a.value ? b.value : a.value, b.value > a.value ? b.speed : a.speed};
}

// When a pixel meets its largest neighbour, or with sign = -1 its smallest.
INLINE double time_to_meet(
    Rows u, Rows v, int w, int i, int e, double sign, double least, double most
) {
#define MOVER(row, j) (Mover){sign * u.row[j], v.row[j]}
    Mover top = higher(
        higher(MOVER(centre, w), MOVER(centre, e)), higher(MOVER(north, i), MOVER(south, i)));
    double gap = top.value - sign * u.centre[i], own = sign * v.centre[i];
    double closing = own - sign * top.speed;
    closing = gap < least * closing ? own : closing;
    double meeting = larger(gap / closing, least);
    meeting = gap < most * closing ? meeting : most;
    return gap > 0 ? meeting : most;
}

// Step 3 of Table 2: the longest step that a row allows, by a dyadic cascade of minima. The host
// takes the least of the rows.
GROUP_KERNEL fab_step_limits(
    __global const double *restrict image, __global const double *restrict velocity,
    __global double *restrict limits, int high, int wide, double least, double most
) {
    __local double shared[GROUP];
    int y = get_group_id(0);
    Rows u = rows(image, y, high, wide), v = rows(velocity, y, high, wide);
    double best = most;
    IN_TURN(i, 0, wide) {
        int w = max(i - 1, 0), e = min(i + 1, wide - 1);
        best = smaller(best, time_to_meet(u, v, w, i, e, 1, least, most));
        best = smaller(best, time_to_meet(u, v, w, i, e, -1, least, most));
    }
    shared[OWN] = best;
    for (int half_way = GROUP / 2; half_way > 0; half_way /= 2) {
        WAIT_FOR_GROUP;
        if (OWN < half_way) shared[OWN] = smaller(shared[OWN], shared[OWN + half_way]);
    }
    if (OWN == 0) limits[y] = shared[0];
}

__kernel void fab_advance(
    __global double *restrict u, __global const double *restrict velocity, double step, long n
) {
    long i = get_global_id(0);
    if (i < n) u[i] = u[i] + step * velocity[i];
}

__kernel void widen(__global const float *in, __global double *out, long n) {
    long i = get_global_id(0);
    if (i < n) out[i] = in[i];
}

__kernel void narrow(__global const double *in, __global float *out, long n) {
    long i = get_global_id(0);
    if (i < n) out[i] = (float)(fabs(in[i]) < FLT_MIN ? in[i] * 0.0 : in[i]);
}
