// The row kernels, and the neighbourhoods that they share.
//
// A row kernel computes the samples EACH(x) of one node of _graph/nodes.py. It reads through
// `near`, `on` and `at`, which tiles.cl defines for local memory and direct.cl for whole images.

typedef Line Channels;
#define channel_at(channels, channel, x) at(on(channels, channel), x)
#include "neighbours.h"

// A node's constants, as the struct that its kernel declares for them.
#define CONSTANTS(Type) (*(__global const Type *)r->constants)

INLINE Line here(const Row *r, Operand node, int channel) { return near(r, node, channel, 0, 0); }

INLINE void put_three(Line line, int x, float a, float b, float c) {
    put(line, x, a), put(on(line, 1), x, b), put(on(line, 2), x, c);
}

INLINE Star star(const Row *r, Operand node, int channel) {
    return (Star){
        here(r, node, channel), near(r, node, channel, -1, 0), near(r, node, channel, 1, 0),
        near(r, node, channel, 0, -VOLUME), near(r, node, channel, 0, VOLUME)};
}

// From -1 to 0 they are the pixels of a cell, and from 0 to 1 the cells of a pixel.
INLINE Cell four_rows(const Row *r, Operand node, int channel, int low, int high) {
    return (Cell){
        near(r, node, channel, low, low), near(r, node, channel, high, low),
        near(r, node, channel, low, high), near(r, node, channel, high, high)};
}

// A loop over the channels of the result.
#define EACH_RESULT(channel) for (int channel = 0; channel < r->out.channels; channel++)
// A loop over the channels of one sample. A few are unrolled, and then stay in registers.
#if FEW_CHANNELS
#define EACH_CHANNEL(channel, count) UNROLLED for (int channel = 0; channel < (count); channel++)
#else
#define EACH_CHANNEL(channel, count) PLAIN for (int channel = 0; channel < (count); channel++)
#endif

#include "families.cl"
