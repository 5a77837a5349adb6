#include "curvature_flow.h"

INLINE void move_outlines(const Row *r, int masked) {
    const Motion k = CONSTANTS(Motion);
    EACH_RESULT(channel) {
        Star u = star(r, r->a, channel), mask = star(r, r->b, 0);
        Cell off = four_rows(r, r->a, channel, -1, 1), off_mask = four_rows(r, r->b, 0, -1, 1);
        EACH(x) put(here(r, r->out, channel), x, curvature_at(u, off, mask, off_mask, x, k, VOLUME, masked));
    }
}

INLINE void row_curvature_step(const Row *r) { move_outlines(r, 0); }
INLINE void row_masked_curvature_step(const Row *r) { move_outlines(r, 1); }
