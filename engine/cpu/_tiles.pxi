# Runs a schedule of _core/tiling.py: the march of a thread through a tile.

ctypedef struct Pass:
    const Node *nodes
    const float *constants
    float *sources[MAX_BUFFERS]
    float *targets[MAX_BUFFERS]
    Py_ssize_t count, pitch, lead, stride
    bint volume


cdef inline void open_ring(
    Ring *ring, const Node *s, const Pass *run, const int32_t *tile, float *scratch
) noexcept nogil:
    ring.node = s
    ring.origin = scratch + s.ring + run.lead
    ring.pitch = run.pitch
    ring.channel_stride = s.rows * run.pitch
    ring.slot_stride = s.channels * ring.channel_stride
    ring.head = ring.head_slot = -1
    ring.readers, ring.fetched = 0, NULL
    ring.outer_start = max(tile[0] - s.outer_before, 0)
    ring.outer_stop = min(tile[1] + s.outer_after, s.outer)
    ring.middle_start = max(tile[2] - s.middle_before, 0)
    ring.middle_stop = min(tile[3] + s.middle_after, s.middle)
    ring.inner_start = max(tile[4] - s.halo, 0)
    ring.inner_stop = min(tile[5] + s.halo, s.inner)


cdef void link_rings(Ring *rings, const Pass *run) noexcept nogil:
    """Tell each ring its inputs, and deal out the images to be fetched among the block kernels."""
    cdef Py_ssize_t index, source = 0
    cdef const Node *s
    cdef Ring *ring
    for index in range(run.count):
        ring, s = &rings[index], &run.nodes[index]
        ring.a, ring.b, ring.c = &rings[s.a], &rings[s.b], &rings[s.c]
        rings[s.a].readers += 1
        rings[s.b].readers += s.b != s.a
        rings[s.c].readers += s.c != s.a and s.c != s.b
    for index in range(run.count):
        ring, s = &rings[index], &run.nodes[index]
        ring.paired = index + 1 < run.count and is_explicit_step(ring, ring + 1)
        if s.target >= 0:
            ring.fetched, ring.fetch_ahead = run.targets[s.target], 0
        elif run.nodes[source].source >= 0 and block_kernel(run, s) != NULL:
            ring.fetched = run.sources[run.nodes[source].source]
            ring.fetch_ahead = run.nodes[source].outer_after - s.outer_after + run.stride
            source += 1


cdef inline void aim(Row *r, const Pass *run, const Ring *ring, const int32_t *tile) noexcept nogil:
    r.a, r.b, r.c, r.out = ring.a, ring.b, ring.c, ring
    r.outer, r.middle, r.x = ring.head, 0, ring.inner_start
    r.offset = r.x - tile[4]
    r.count = (ring.inner_stop - r.x + LANES - 1) & -LANES
    r.k = run.constants + ring.node.constants
    r.option = ring.node.option


cdef inline void seek(Row *r, Py_ssize_t row) noexcept nogil:
    if r.volume:
        r.middle = row
    else:
        r.outer = row


cdef inline void take_turn(Ring *ring, const Pass *run, Py_ssize_t position) noexcept nogil:
    """Move the head on to the slices that are due, if the tile needs them."""
    cdef Py_ssize_t due = position + ring.node.outer_after
    ring.start, ring.stop = max(due, ring.outer_start), min(due + run.stride, ring.outer_stop)
    if ring.start < ring.stop:
        ring.head = ring.stop - 1
        ring.head_slot += ring.stop - ring.start
        if ring.head_slot >= ring.node.depth:
            ring.head_slot -= ring.node.depth
        if run.volume:
            ring.start, ring.stop = ring.middle_start, ring.middle_stop


cdef inline void mirror_row(float *row, const Ring *ring) noexcept nogil:
    """Fill in the samples beyond the image's borders. `row` starts at the ring's `inner_start`."""
    cdef Py_ssize_t i, width = ring.node.inner, pad = ring.node.pad
    cdef float *end = row + (width - ring.inner_start)
    if ring.inner_start == 0:
        for i in range(pad):
            row[-1 - i] = row[reflect(i, width)]
    if ring.inner_stop == width:
        for i in range(pad):
            end[i] = end[-1 - reflect(i, width)]


cdef void finish_rows(
    Row *r, const Pass *run, const int32_t *tile, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    """Mirror new rows, and store them if they are an output."""
    cdef const Ring *ring = r.out
    cdef const Node *s = ring.node
    cdef Py_ssize_t index, channel
    cdef float *row
    if s.target < 0 and (s.pad == 0 or ring.inner_start > 0 and ring.inner_stop < s.inner):
        return
    for index in range(start, stop):
        seek(r, index)
        row = here(r, ring, 0)
        for channel in range(s.channels):
            mirror_row(row, ring)
            if s.target >= 0 and tile[0] <= r.outer < tile[1] and tile[2] <= r.middle < tile[3]:
                memcpy(
                    run.targets[s.target] + in_image(r, channel) + tile[4],
                    row + (tile[4] - r.x),
                    (min(tile[5], s.inner) - tile[4]) * sizeof(float),
                )
            row += ring.channel_stride


cdef void run_rows(
    Row *r, const Pass *run, const int32_t *tile, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    cdef const Node *s = r.out.node
    cdef Kernel block = block_kernel(run, s)
    cdef Py_ssize_t row, channel
    while block != NULL and start + BLOCK_ROWS <= stop:
        seek(r, start)
        block(r)
        finish_rows(r, run, tile, start, start + BLOCK_ROWS)
        start += BLOCK_ROWS
    for row in range(start, stop):
        seek(r, row)
        if s.source < 0:
            KERNELS[s.kernel](r)
        else:
            for channel in range(s.channels):
                memcpy(
                    here(r, r.out, channel),
                    run.sources[s.source] + in_image(r, channel) + r.x,
                    (r.out.inner_stop - r.x) * sizeof(float),
                )
        finish_rows(r, run, tile, row, row + 1)


cdef void run_explicit_step(Row *g, Row *u, const Pass *run, const int32_t *tile) noexcept nogil:
    """A diffusivity and its flow: together in whole blocks, and apart in the rows that remain."""
    cdef Py_ssize_t ahead = not run.volume, start = u.out.start, row = start
    cdef Py_ssize_t stop = start + (u.out.stop - start) // BLOCK_ROWS * BLOCK_ROWS
    cdef Row both = u[0]
    if stop <= start or g.out.stop <= g.out.start or stop + ahead > g.out.stop:
        run_rows(g, run, tile, g.out.start, g.out.stop)
        run_rows(u, run, tile, start, u.out.stop)
        return
    run_rows(g, run, tile, g.out.start, start + ahead)
    both.x, both.offset, both.count = g.x, g.offset, g.count
    while row < stop:
        seek(&both, row)
        explicit_block(&both, g.k)
        finish_rows(g, run, tile, row + 3 * ahead, row + BLOCK_ROWS + ahead)
        finish_rows(u, run, tile, row, row + BLOCK_ROWS)
        row += BLOCK_ROWS
    run_rows(g, run, tile, stop + ahead, g.out.stop)
    run_rows(u, run, tile, stop, u.out.stop)


cdef void run_tile(const Pass *run, const int32_t *tile, float *scratch) noexcept nogil:
    cdef Ring rings[MAX_NODES]
    cdef Ring *ring
    cdef const Node *s
    cdef Row r, following
    cdef Py_ssize_t index, position = tile[0], last = 0
    cdef uint64_t mode = flush_denormals()
    for index in range(run.count):
        ring, s = &rings[index], &run.nodes[index]
        open_ring(ring, s, run, tile, scratch)
        position = min(position, ring.outer_start - s.outer_after)
        last = max(last, ring.outer_stop - s.outer_after)
    link_rings(rings, run)
    r.spare = following.spare = scratch
    r.volume = following.volume = run.volume
    while position < last:
        ring = rings
        while ring < rings + run.count:
            take_turn(ring, run, position)
            aim(&r, run, ring, tile)
            if ring.paired:
                ring += 1
                take_turn(ring, run, position)
                aim(&following, run, ring, tile)
                run_explicit_step(&r, &following, run, tile)
            elif ring.start < ring.stop:
                run_rows(&r, run, tile, ring.start, ring.stop)
            ring += 1
        position += run.stride
    restore_mode(mode)


cdef float *address(const float[:, :, :, ::1] image):
    return <float *>&image[0, 0, 0, 0]


def run_tiles(
    const int32_t[:, ::1] nodes, const float[::1] constants, const int32_t[:, ::1] tiles,
    list sources, list targets, float[:, ::1] scratch, Py_ssize_t pitch, Py_ssize_t lead,
    Py_ssize_t stride, bint volume,
):
    """Run the tiles on one thread for each row of `scratch`."""
    cdef Pass run
    cdef Py_ssize_t tile, index
    cdef int threads = scratch.shape[0]
    if nodes.shape[0] > MAX_NODES or nodes.shape[1] * sizeof(int32_t) != sizeof(Node):
        raise ValueError("the schedule does not match this build")
    run.nodes = <const Node *>&nodes[0, 0]
    run.constants = &constants[0]
    run.count, run.pitch, run.lead = nodes.shape[0], pitch, lead
    run.stride, run.volume = stride, volume
    for index in range(len(sources)):
        run.sources[index] = address(sources[index])
    for index in range(len(targets)):
        run.targets[index] = address(targets[index])
    for tile in prange(tiles.shape[0], nogil=True, num_threads=threads, schedule="dynamic"):
        run_tile(&run, &tiles[tile, 0], &scratch[threadid(), 0])
