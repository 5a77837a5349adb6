cdef extern from "formulas/diffuse_tensor.h" nogil:
    enum: EDGE, COHERENCE, STEEP, JACOBI_SWEEPS
    ctypedef struct Tensor:
        float oo, ii, oi, mm, om, mi, w
    ctypedef struct Steering:
        pass
    ctypedef struct Pulls:
        float each[8]
    ctypedef struct Rotation:
        float cosine, sine, shift
    Tensor tensor_at(Channels, Py_ssize_t, bint volume, bint with_w)
    Tensor structure_at(Cell, Py_ssize_t, Axes, float share, bint volume)
    Tensor planar_tensor(Tensor, int mode, Steering)
    Rotation rotation_for(float pp, float qq, float pq)
    void turn_pair(float *, float *, float cosine, float sine)
    float steer(float *, float *, float *, int mode, Steering)
    float composed(const float *values, const float *, const float *, Py_ssize_t)
    Pulls pulls_of_cell(Cell, Channels, Py_ssize_t, Axes, bint volume)
    float total_pull(Pulls, bint volume)


cdef inline void structure_row(
    Writes oo, Writes ii, Writes oi, Writes mm, Writes om, Writes mi, const Row *r,
    Py_ssize_t channel, bint volume,
) noexcept nogil:
    cdef Cell u = four_rows(r, r.a, channel, -1, 0)
    cdef Axes k = axes_of(r)
    cdef float share = r.constants[3 + channel]
    for x in range(r.count):
        j = structure_at(u, x, k, share, volume)
        oo[x], ii[x], oi[x] = oo[x] + j.oo, ii[x] + j.ii, oi[x] + j.oi
        if volume:
            mm[x], om[x], mi[x] = mm[x] + j.mm, om[x] + j.om, mi[x] + j.mi


cdef api void structure(const Row *r) noexcept nogil:
    j, p = here(r, r.out, 0), r.out.channel_stride
    for channel in range(r.out.node.channels):
        fill(j + channel * p, ZERO, r.count)
    for channel in range(r.a.node.channels):
        if r.volume:
            structure_row(j, j + p, j + 2 * p, j + 3 * p, j + 4 * p, j + 5 * p, r, channel, True)
        else:
            structure_row(j, j + p, j + 2 * p, NULL, NULL, NULL, r, channel, False)


cdef inline void steer_row(
    Writes a, Writes b, Writes c, Writes w, const Row *r, int mode, bint volume
) noexcept nogil:
    """The entries of D in a picture; in a volume its eigenvalues, from those of J."""
    cdef Steering k = (<const Steering *>r.constants)[0]
    cdef Channels j = channels_of(r, r.a)
    for x in range(r.count):
        if volume:
            w[x] = steer(a + x, b + x, c + x, mode, k)
        else:
            d = planar_tensor(tensor_at(j, x, False, False), mode, k)
            a[x], b[x], c[x], w[x] = d.oo, d.ii, d.oi, d.w


cdef inline void steer_rows(float *d, Py_ssize_t p, const Row *r, bint volume) noexcept nogil:
    cdef float *w = here(r, r.out, 6 if volume else 3)
    if r.option == EDGE:
        steer_row(d, d + p, d + 2 * p, w, r, EDGE, volume)
    elif r.option == STEEP:
        steer_row(d, d + p, d + 2 * p, w, r, STEEP, volume)
    else:
        steer_row(d, d + p, d + 2 * p, w, r, COHERENCE, volume)


cdef void rotate(
    Writes pp, Writes qq, Writes pq, Writes rp, Writes rq, Writes cosine, Writes sine, Py_ssize_t n
) noexcept nogil:
    """Row by row, since the processor could not overlap the rotations of whole tensors."""
    for x in range(n):
        by = rotation_for(pp[x], qq[x], pq[x])
        pp[x], qq[x], pq[x] = pp[x] - by.shift, qq[x] + by.shift, ZERO
        turn_pair(rp + x, rq + x, by.cosine, by.sine)
        cosine[x], sine[x] = by.cosine, by.sine


cdef inline void turn_vectors(Writes a, Writes b, Reads c, Reads s, Py_ssize_t n) noexcept nogil:
    for x in range(n):
        turn_pair(a + x, b + x, c[x], s[x])


cdef inline void compose_row(
    Writes out, Reads values, Reads a, Reads b, Py_ssize_t p, Py_ssize_t n
) noexcept nogil:
    for x in range(n):
        out[x] = composed(values + x, a + x, b + x, p)


cdef void volume_tensor(const Row *r) noexcept nogil:
    # Spare rows: the diagonal (o, i, m), the entry that avoids each of these, and the
    # eigenvectors by component. The first two rows of the output hold each rotation meanwhile.
    cdef Py_ssize_t p = r.out.pitch, n = r.count, turn, a, b, rest, row
    cdef float *diagonal = r.spare
    cdef float *off = diagonal + 3 * p
    cdef float *vectors = off + 3 * p
    cdef float *c = here(r, r.out, 0)
    cdef float *s = here(r, r.out, 1)
    for row in range(6):
        memcpy(diagonal + ENTRY_ROW[row] * p, here(r, r.a, row), n * sizeof(float))
    for row in range(9):
        fill(vectors + row * p, ONE if row % 4 == 0 else ZERO, n)
    for turn in range(3 * JACOBI_SWEEPS):
        a, b, rest = turn % 3, (turn + 1) % 3, (turn + 2) % 3
        rotate(
            diagonal + a * p, diagonal + b * p, off + rest * p, off + b * p, off + a * p, c, s, n
        )
        for row in range(3):
            turn_vectors(vectors + (3 * row + a) * p, vectors + (3 * row + b) * p, c, s, n)
    steer_rows(diagonal, p, r, True)
    for row in range(6):
        a, b = ENTRY_AXES[2 * row], ENTRY_AXES[2 * row + 1]
        compose_row(here(r, r.out, row), diagonal, vectors + 3 * a * p, vectors + 3 * b * p, p, n)


cdef int[6] ENTRY_ROW = [0, 1, 5, 2, 4, 3]
cdef int[12] ENTRY_AXES = [0, 0, 1, 1, 0, 1, 2, 2, 0, 2, 2, 1]


cdef inline void zero_on_border(
    const Row *r, Py_ssize_t channel, bint whole, bint ends
) noexcept nogil:
    cdef float *entry = here(r, r.out, channel)
    cdef Py_ssize_t last = r.out.node.inner - 1 - r.x
    if whole:
        fill(entry, ZERO, r.count)
    if ends and r.x == 0:
        entry[0] = ZERO
    if ends and last < r.count:
        entry[last] = ZERO


cdef api void tensor(const Row *r) noexcept nogil:
    cdef bint outer = r.outer == 0 or r.outer == r.out.node.outer - 1
    cdef bint middle = r.middle == 0 or r.middle == r.out.node.middle - 1
    if r.volume:
        volume_tensor(r)
    else:
        steer_rows(here(r, r.out, 0), r.out.channel_stride, r, False)
    # A cell on the border is its own mirror image: oi, om and mi may send no flow through it.
    zero_on_border(r, 2, outer, True)
    if r.volume:
        zero_on_border(r, 4, outer or middle, False)
        zero_on_border(r, 5, middle, True)


cdef inline void flux_row(
    Writes p0, Writes p1, Writes p2, Writes p3, Writes p4, Writes p5, Writes p6, Writes p7,
    const Row *r, Py_ssize_t channel, bint volume,
) noexcept nogil:
    cdef Cell u = four_rows(r, r.a, channel, -1, 0)
    cdef Channels d = channels_of(r, r.b)
    cdef Axes k = axes_of(r)
    for x in range(r.count):
        f = pulls_of_cell(u, d, x, k, volume)
        p0[x], p1[x], p2[x], p3[x] = f.each[0], f.each[1], f.each[2], f.each[3]
        if volume:
            p4[x], p5[x], p6[x], p7[x] = f.each[4], f.each[5], f.each[6], f.each[7]


cdef api void tensor_flux(const Row *r) noexcept nogil:
    for channel in range(r.a.node.channels):
        f, p = here(r, r.out, (8 if r.volume else 4) * channel), r.out.channel_stride
        g = f + 4 * p
        if r.volume:
            flux_row(f, f + p, g - 2 * p, g - p, g, g + p, g + 2 * p, g + 3 * p, r, channel, True)
        else:
            flux_row(f, f + p, g - 2 * p, g - p, NULL, NULL, NULL, NULL, r, channel, False)


cdef inline Pulls pulls_on_pixel(Cell f, Py_ssize_t p, Py_ssize_t x, bint volume) noexcept nogil:
    cdef Pulls found
    found.each[0], found.each[1] = f.r11[x + 1], f.r11[p + x]
    found.each[2], found.each[3] = f.r01[2 * p + x + 1], f.r01[3 * p + x]
    if volume:
        found.each[4], found.each[5] = f.r10[4 * p + x + 1], f.r10[5 * p + x]
        found.each[6], found.each[7] = f.r00[6 * p + x + 1], f.r00[7 * p + x]
    return found


cdef inline void descend_row(
    Writes out, Reads u, const Row *r, Py_ssize_t channel, bint volume
) noexcept nogil:
    cdef Cell cells = four_rows(r, r.b, (8 if volume else 4) * channel, 0, 1)
    cdef Py_ssize_t p = r.b.channel_stride
    cdef float step = r.constants[channel]
    for x in range(r.count):
        out[x] = u[x] - step * total_pull(pulls_on_pixel(cells, p, x, volume), volume)


cdef api void tensor_flow(const Row *r) noexcept nogil:
    for channel in range(r.out.node.channels):
        out, u = here(r, r.out, channel), here(r, r.a, channel)
        if r.volume:
            descend_row(out, u, r, channel, True)
        else:
            descend_row(out, u, r, channel, False)
