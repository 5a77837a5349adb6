// `max_gain` on a coarse grid of positions and levels.
//
// Each cell turns its histogram into the push that it gives each level. Each node, at the centre of
// a cell, sums those over the window. Each pixel interpolates between nodes and levels. Two more
// entries hold the lowest and the negated highest value around; they bound the push, so that flat
// areas stay exactly as they are. A third holds the share of the pixels that count, by which the
// nodes of a masked image are divided. Pixels are scaled to [0, 1] as they are read, and back as
// they are written.
#include "maths.h"

enum { MAX_LEVELS = 256, FRACTION_BITS = 12, FULL = 4096 };

INLINE int fixed_point(float v, int levels) { return (int)(v * (float)((levels - 1) * FULL) + 0.5f); }

INLINE float pushed(
    float v, float push, float low, float high, float gain, float strength, float black, float white,
    float span
) {
    push = clamped(push, gain * (v - high), gain * (v - low));
    return clamped(span * clamped(v + strength * push, ZERO, ONE) + black, black, white);
}
