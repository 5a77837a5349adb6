// The integer convolutions of `denoise`. _network/quantised.py defines their arithmetic, and
// _network/arithmetics.py the order of their weights. A channel of a ring is a quad of features.
//
// A work group computes OUTPUTS channels of QUAD_COLUMNS samples in one row. So all its work items
// read the same weights, which GPUs then fetch once for all of them, and their features lie side by
// side. That needs no local memory and no barrier. The sums are vectors, which have no indices that
// could send them to private memory.

enum { QUAD_COLUMNS = 128, HALF_COLUMNS = QUAD_COLUMNS / 2, WINDOW_ROWS = 3 };
typedef __global const int *Quads;

// The sum of four products of signed bytes. Compilers for AMD and Intel find their instruction for
// it in the last form.
INLINE int add_dot_product(int sum, int features, int weights) {
#if defined(NVIDIA_DOT_PRODUCT)
    __asm__("dp4a.s32.s32 %0, %1, %2, %0;" : "+r"(sum) : "r"(features), "r"(weights));
    return sum;
#elif defined(cl_khr_integer_dot_product) && defined(__opencl_c_integer_dot_product_input_4x8bit_packed)
    return sum+dot_4x8packed_ss_int(as_uint(features), as_uint(weights));
#else
    const char4 u = as_char4(features), w = as_char4(weights);
    return sum+u.s0*w.s0+u.s1*w.s1+u.s2*w.s2+u.s3*w.s3;
#endif
}

INLINE int8 add_dot_products(int8 sums, int features, int8 weights) {
#if GROUP > 1
#define OF_OUTPUT(k) add_dot_product(sums.k, features, weights.k)
    return (int8)(
        OF_OUTPUT(s0), OF_OUTPUT(s1), OF_OUTPUT(s2), OF_OUTPUT(s3),
        OF_OUTPUT(s4), OF_OUTPUT(s5), OF_OUTPUT(s6), OF_OUTPUT(s7));
#else  // A processor is faster if the outputs stay the lanes of a vector.
#define OF_BYTE(n) (features << (24-8*n) >> 24)*(weights << (24-8*n) >> 24)
    return sums+OF_BYTE(0)+OF_BYTE(1)+OF_BYTE(2)+OF_BYTE(3);
#endif
}

INLINE char4 to_features(float4 values) { return convert_char4(convert_int4(rint(clamp(values, -128.0f, 127.0f)))); }

// Floats to quads. The weights are the multipliers, which are 0 for channels that fill up.
INLINE void quantise(const Call *c, int z, int y, int x) {
    const int last = c->rings[1].channels - 1, line = c->rings[1].line;
    Input u = pixel_line(c, 1, 0, 0, z, 2 * y, 0) + x;
    for (int first = 0; first < 4 * c->rings->channels; first += 4) {
        float4 values = (float4)(
            u[first * line], u[min(first + 1, last) * line], u[min(first + 2, last) * line],
            u[min(first + 3, last) * line]);
        ((__global char4 *)result_line(c, first / 4, z, y))[x] = to_features(values*vload4(0, c->weights + first));
    }
    put_rims(c, z, y, x, 0, c->rings->channels, ZERO);
}
LAYER_KERNEL(quantise)

// Finishes the sums of OUTPUTS channels from `first` on, in the column x of the result.
INLINE void put_integer_sums(const Call *c, Convolution o, int8 sums, int first, int z, int y, int x) {
    const int line = c->rings->line;
    const float8 v = convert_float8(o.finish == RECTIFY ? max(sums, sums >> 3) : sums)*vload8(0, c->weights + first);
    if (o.finish == TO_FLOATS) {
        __global float *out = result_line(c, first, z, y) + x;
        out[0] = v.s0, out[line] = v.s1, out[2 * line] = v.s2, out[3 * line] = v.s3;
        out[4 * line] = v.s4, out[5 * line] = v.s5, out[6 * line] = v.s6, out[7 * line] = v.s7;
        put_rims(c, z, y, x, first, first + OUTPUTS, ZERO);
        return;
    }
    char4 low = to_features(v.lo), high = to_features(v.hi);
    if (o.adds_input) {
        __global const char4 *skip = (__global const char4 *)pixel_line(c, 2, first / 4, 0, z, 2 * y, 0) + x;
        low = add_sat(low, skip[0]), high = add_sat(high, skip[c->rings[2].line]);
    }
    __global char4 *out = (__global char4 *)result_line(c, first / 4, z, y) + x;
    out[0] = low, out[line] = high;
    put_rims(c, z, y, x, first / 4, first / 4 + 2, ZERO);
}

// A group's first index counts the columns, and within them the outputs. A work item has two samples.
GROUP_KERNEL layer_convolve_integers(LAYER_PARAMETERS) {
    const Call call = CALL;
    const Convolution o = *(__global const Convolution *)call.options;
    const int row = first + get_group_id(1), z = z0 + row / high, y = y0 + row % high;
    const int outputs = rings->channels * (o.finish == TO_FLOATS ? 1 : 4), parts = outputs / OUTPUTS;
    const int part = get_group_id(0) % parts, left = get_group_id(0) / parts * QUAD_COLUMNS;
    const int width = rings->x1 - rings->x0, quads = rings[1].channels, line = rings[1].line;
    const int taps = 1 + 2 * (o.slices + o.rows), columns = 1 + 2 * o.columns;
    SHARED_LOOP(x, left, min(left + HALF_COLUMNS, width)) {
        const int apart = x + HALF_COLUMNS < width ? HALF_COLUMNS : 0;
        int8 near = convert_int8(vload8(part, constants + o.first_bias)), far = near;
        for (int tap = 0; tap < taps; tap++) {
            const int tap_z = z + o.slices * (tap - 1), tap_y = y + o.rows * (tap - 1);
            if (!has_row(&call, 1, tap_z, tap_y)) continue;
            Quads u = (Quads)pixel_line(&call, 1, 0, 0, tap_z, 2 * tap_y, 0) - o.columns;
            Quads w = (Quads)weights + (1 + WINDOW_ROWS) * outputs + (part * taps + tap) * quads * columns * OUTPUTS;
            for (int quad = 0; quad < quads; quad++, u += line)
                for (int column = 0; column < columns; column++, w += OUTPUTS) {
                    const int8 shared = vload8(0, w);
                    near = add_dot_products(near, u[x + column], shared);
                    far = add_dot_products(far, u[x + column + apart], shared);
                }
        }
        put_integer_sums(&call, o, near, part * OUTPUTS, z, y, x);
        if (apart) put_integer_sums(&call, o, far, part * OUTPUTS, z, y, x + apart);
    }
}

// Each channel becomes four at half the resolution. Convolutions of floats do that as they read.
INLINE void fold(const Call *c, int z, int y, int x) {
    const int column = 2 * (c->rings->x0 + x), line = c->rings[1].line;
    Quads above = (Quads)ring_row(c, 1, z, 2 * y) + column, below = (Quads)ring_row(c, 1, z, 2 * y + 1) + column;
    __global int *out = (__global int *)result_line(c, 0, z, y) + x;
    for (int channel = 0; channel < c->rings->channels; channel++)
        out[channel * c->rings->line] = (channel & 2 ? below : above)[channel / 4 * line + channel % 2];
}
LAYER_KERNEL(fold)

// The inverse of `fold`, plus the second input.
INLINE void unfold_integers(const Call *c, int z, int y, int x) {
    const int column = c->rings->x0 + x, place = 2 * (y % 2) + column % 2;
    __global const char4 *u = (__global const char4 *)ring_row(c, 1, z, y / 2) + column / 2;
    __global const char4 *skip = (__global const char4 *)ring_row(c, 2, z, y) + column;
    __global char4 *out = (__global char4 *)result_line(c, 0, z, y) + x;
    for (int quad = 0; quad < c->rings->channels; quad++)
        out[quad * c->rings->line] = add_sat(u[(4 * quad + place) * c->rings[1].line], skip[quad * c->rings[2].line]);
    put_rims(c, z, y, x, 0, c->rings->channels, ZERO);
}
LAYER_KERNEL(unfold_integers)
