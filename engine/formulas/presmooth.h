// A sampled Gaussian, as u + Σ w_d (u[-d] + u[d] - 2u), which leaves a constant exactly as it is.
#include "neighbours.h"

// Its terms are summed four at a time, and in pairs.
INLINE float tap(float weight, float low, float high, float u) { return weight * ((low + high) - (u + u)); }

// With a mask: u w, or else u / w and 0 where w is.
INLINE float weighed(float u, float w, int undo) { return undo ? (w > ZERO ? u / w : ZERO) : u * w; }
