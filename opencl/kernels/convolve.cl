// The convolutions of a network, in tiles of local memory.
//
// A work group computes COLUMNS samples of one row for up to 32 channels. It loads a few input
// channels and their weights at a time, and each work item keeps its sums in registers.

#include "trained.h"

// A work item takes OUTPUTS channels of PIXELS samples, which lie LANES apart.
enum { COLUMNS = 64, INPUTS = 16 };
enum { LANES = GROUP < 16 ? GROUP : 16, PARTS = GROUP / LANES, PIXELS = COLUMNS / LANES };
enum { LINE = COLUMNS + 2, MOST_WEIGHTS = INPUTS * 3 * OUTPUTS };

// The product has at most 24 significant bits, so it does not matter whether it is fused. Neither
// it nor the sum can be denormal, and the missing spaces keep _denormals.py from guarding them.
INLINE float add_exact_product(float sum, float u, float weight) {
#pragma OPENCL FP_CONTRACT ON
    return u*weight+sum;
}

// Contrasts come in pairs of channels, a and c.
INLINE float finished(float sum, int finish, int channel, __global const Constants *constants) {
    if (finish != CONTRAST) return shortened(finish == RECTIFY ? larger(sum, sum * 0.125f) : sum);
    sum = sum * constants->strength;
    return ONE / (sum * sum + 1e-24f) + (channel % 2 ? constants->per_limit : ZERO);
}

GROUP_KERNEL layer_convolve(LAYER_PARAMETERS) {
    __local float lines[INPUTS * LINE], shared_weights[PARTS * MOST_WEIGHTS];
    const int parts = rings->channels / OUTPUTS, rounds = (parts + PARTS - 1) / PARTS;
    const int first_part = get_group_id(0) % rounds * PARTS, part = first_part + OWN / LANES;
    const Call call = CALL;
    const int own_row = first + get_group_id(1), own_z = z0 + own_row / high, own_y = y0 + own_row % high;
    const Convolution o = *(__global const Convolution *)call.options;
    const int taps = 1 + 2 * (o.slices + o.rows), columns = 1 + 2 * o.columns;
    const int inputs = rings[1].channels, left = rings->x0 + get_group_id(0) / rounds * COLUMNS, lane = OWN % LANES;
    const int wide = min((long)COLUMNS, rings->x1 - left) + columns - 1;
    float sums[OUTPUTS][PIXELS] = {{ZERO}};
    for (int tap = 0; tap < taps; tap++) {
        int z = own_z + o.slices * (tap - 1), y = own_y + o.rows * (tap - 1);
        int count = has_row(&call, 1, z, y) ? inputs : 0;
        __global const float *row = ring_row(&call, 1, z, y) + left - o.columns;
        for (int done = 0; done < count; done += INPUTS) {
            int now = min(count - done, (int)INPUTS);
            for (int input = OWN / LANES; input < now; input += PARTS)
                for (int x = lane; x < wide; x += LANES)
                    lines[input * LINE + x] = row[(done + input) * rings[1].line + x];
            __local float *weight = shared_weights + OWN / LANES * MOST_WEIGHTS;
            int start = ((min(part, parts - 1) * taps + tap) * inputs + done) * columns * OUTPUTS;
            for (int i = lane; i < now * columns * OUTPUTS; i += LANES) weight[i] = weights[start + i];
            WAIT_FOR_GROUP;
            for (int input = 0; input < now; input++)
                for (int column = 0; column < columns; column++, weight += OUTPUTS) {
                    __local const float *u = lines + input * LINE + column + lane;
                    SHORT_LOOP for (int k = 0; k < OUTPUTS; k++) {
                        float w = weight[k];
                        INDEPENDENT for (int j = 0; j < PIXELS; j++)
                            sums[k][j] = add_exact_product(sums[k][j], u[j * LANES], w);
                    }
                }
            WAIT_FOR_GROUP;
        }
    }
    if (part >= parts) return;
    const int channel = part * OUTPUTS;
    __global float *own = ring_row(&call, 0, own_z, own_y) + channel * rings->line;
    __global const float *added = ring_row(&call, 2, own_z, own_y) + channel * rings[2].line;
    SHORT_LOOP for (int k = 0; k < OUTPUTS; k++) {
        float bias = constants[o.first_bias + channel + k];
        INDEPENDENT for (int j = 0; j < PIXELS; j++) {
            int x = left + lane + j * LANES;
            if (x >= rings->x1) continue;
            float sum = sums[k][j] + (o.adds_input ? added[k * rings[2].line + x] : bias);
            own[k * rings->line + x] = finished(sum, o.finish, k, (__global const Constants *)constants);
        }
    }
    for (int x = left + lane; x < min((long)left + COLUMNS, rings->x1); x += LANES)
        put_rims(&call, own_z, own_y, x - rings->x0, channel, channel + OUTPUTS, ZERO);
}
