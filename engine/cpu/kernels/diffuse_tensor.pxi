# Row kernels of _diffuse_tensor.py. Gradients and tensors belong to cells of 2×2 or 2×2×2 pixels.
#
#     00───01      structure:    J = Σ share ∇u ∇uᵀ over the channels
#      │ J │       tensor:       D has the eigenvectors of the smoothed J, and diffusivities of its
#     10───11                    eigenvalues
#                  tensor_flux:  the pull on each pixel is the derivative by it of the cell's energy
#                                ½ ∇uᵀ D ∇u + ½ w Σ (checkerboard modes)²
#                  tensor_flow:  u' = u - τ Σ pulls, over the pixel's cells
#
# Without w, a checkerboard would have no gradient in any cell, and would never fade. A tensor has
# the channels oo, ii, oi and, in volumes, mm, om, mi (outer, inner, middle). D has w as one more.

cdef enum:
    EDGE, COHERENCE, STEEP


cdef enum:
    JACOBI_SWEEPS = 4


cdef enum:
    OO, II, OI, MM, OM, MI


ctypedef struct CellWeights:
    # The scales of a cell's differences, and each channel's share.
    Axes scale
    float shares[1]


ctypedef struct Steering:
    # The least diffusivity of COHERENCE; and w = penalty + rise * the least eigenvalue of D.
    float alpha, penalty, rise


ctypedef struct Modes:
    # Signed sums over a cell: its differences along one, two and three axes.
    float i, o, m, oi, om, mi, omi


cdef inline Modes cell_modes(Cell u, Py_ssize_t x, bint volume) noexcept nogil:
    cdef Modes c
    cdef float d01 = u.r01[x] - u.r01[x - 1], d11 = u.r11[x] - u.r11[x - 1]
    cdef float s01 = u.r01[x] + u.r01[x - 1], s11 = u.r11[x] + u.r11[x - 1]
    cdef float d00, d10, s00, s10
    if not volume:
        return Modes(d11 + d01, s11 - s01, ZERO, d11 - d01, ZERO, ZERO, ZERO)
    d00, d10 = u.r00[x] - u.r00[x - 1], u.r10[x] - u.r10[x - 1]
    s00, s10 = u.r00[x] + u.r00[x - 1], u.r10[x] + u.r10[x - 1]
    c.i, c.mi = (d11 + d01) + (d10 + d00), (d11 + d01) - (d10 + d00)
    c.oi, c.omi = (d11 - d01) + (d10 - d00), (d11 - d01) - (d10 - d00)
    c.o, c.om = (s11 - s01) + (s10 - s00), (s11 - s01) - (s10 - s00)
    c.m = (s11 + s01) - (s10 + s00)
    return c


cdef inline float slope(float difference, float scale) noexcept nogil:
    """Bounded, so that the fourth powers behind the eigenvalues stay finite."""
    return clamp(difference * scale, <float>-1e8, <float>1e8)


cdef inline void structure_row(
    Writes oo, Writes ii, Writes oi, Writes mm, Writes om, Writes mi, Cell u, Axes k, float share,
    bint volume, Py_ssize_t n,
) noexcept nogil:
    cdef Modes c
    cdef float o, m, i
    cdef Py_ssize_t x
    for x in range(n):
        c = cell_modes(u, x, volume)
        o, i = slope(c.o, k.outer), slope(c.i, k.inner)
        oo[x], ii[x] = oo[x] + share * (o * o), ii[x] + share * (i * i)
        oi[x] = oi[x] + share * (o * i)
        if volume:
            m = slope(c.m, k.middle)
            mm[x], om[x] = mm[x] + share * (m * m), om[x] + share * (o * m)
            mi[x] = mi[x] + share * (m * i)


cdef void structure(const Row *r) noexcept nogil:
    cdef const CellWeights *k = <const CellWeights *>r.constants
    cdef float *j = here(r, r.out, 0)
    cdef Py_ssize_t p = r.out.channel_stride, channel
    cdef Cell u
    for channel in range(r.out.node.channels):
        fill(j + channel * p, ZERO, r.count)
    for channel in range(r.a.node.channels):
        u = pixels_of_cell(r, r.a, channel)
        if r.volume:
            structure_row(
                j, j + p, j + 2 * p, j + 3 * p, j + 4 * p, j + 5 * p, u, k.scale,
                k.shares[channel], True, r.count,
            )
        else:
            structure_row(
                j, j + p, j + 2 * p, NULL, NULL, NULL, u, k.scale, k.shares[channel], False,
                r.count
            )


cdef inline float across_edge(float mu, int mode) noexcept nogil:
    cdef float g = ONE / (ONE + mu)
    return g * sqrtf(g) if mode == STEEP else g


cdef inline float eigen_diffusivity(float mu, float top, int mode, float alpha) noexcept nogil:
    """For the eigenvalue mu, when the largest is `top`; both in units of contrast²."""
    cdef float gap = top - mu, along
    if mode == COHERENCE:
        return alpha + (ONE - alpha) * decay32(ONE / (gap * gap))
    along = sqrtf(across_edge(mu + mu if mode == STEEP else mu, mode))
    return between(across_edge(mu, mode), along, allowance(gap, <float>0.02 * top))


cdef inline void planar_tensor_row(
    Writes oo, Writes ii, Writes oi, Writes penalty, Reads j, Py_ssize_t p, Steering k, int mode,
    Py_ssize_t n,
) noexcept nogil:
    cdef float mean, half_gap, off, radius, top, first, second, turn
    cdef Py_ssize_t x
    for x in range(n):
        mean, half_gap, off = HALF * (j[x] + j[p + x]), HALF * (j[x] - j[p + x]), j[2 * p + x]
        radius = sqrtf(half_gap * half_gap + off * off)
        top = larger(mean + radius, ZERO)
        first = k.alpha if mode == COHERENCE else across_edge(top, mode)
        second = eigen_diffusivity(larger(mean - radius, ZERO), top, mode, k.alpha)
        turn = HALF * (first - second) / radius if radius > <float>1e-18 else ZERO
        mean = HALF * (first + second)
        oo[x], ii[x], oi[x] = mean + turn * half_gap, mean - turn * half_gap, turn * off
        penalty[x] = k.penalty + k.rise * first


cdef void rotate(
    Writes pp, Writes qq, Writes pq, Writes rp, Writes rq, Writes cosine, Writes sine, Py_ssize_t n
) noexcept nogil:
    """The Jacobi rotation that zeroes the entry pq."""
    cdef float gap, root, t, c, s
    cdef Py_ssize_t x
    for x in range(n):
        gap = HALF * (qq[x] - pp[x])
        root = sqrtf(gap * gap + pq[x] * pq[x])
        t = pq[x] / (gap - root if gap < ZERO else gap + root) if root > <float>1e-18 else ZERO
        c = ONE / sqrtf(ONE + t * t)
        s = t * c
        pp[x], qq[x], pq[x] = pp[x] - t * pq[x], qq[x] + t * pq[x], ZERO
        rp[x], rq[x] = c * rp[x] - s * rq[x], s * rp[x] + c * rq[x]
        cosine[x], sine[x] = c, s


cdef inline void turn_vectors(Writes a, Writes b, Reads c, Reads s, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(n):
        a[x], b[x] = c[x] * a[x] - s[x] * b[x], s[x] * a[x] + c[x] * b[x]


cdef inline void eigen_row(
    Writes a, Writes b, Writes c, Writes penalty, Steering k, int mode, Py_ssize_t n
) noexcept nogil:
    cdef float top
    cdef Py_ssize_t x
    for x in range(n):
        top = larger(larger(a[x], b[x]), larger(c[x], ZERO))
        a[x] = eigen_diffusivity(larger(a[x], ZERO), top, mode, k.alpha)
        b[x] = eigen_diffusivity(larger(b[x], ZERO), top, mode, k.alpha)
        c[x] = eigen_diffusivity(larger(c[x], ZERO), top, mode, k.alpha)
        penalty[x] = k.penalty + k.rise * smaller(smaller(a[x], b[x]), c[x])


cdef inline void compose_row(
    Writes out, Reads values, Reads a, Reads b, Py_ssize_t p, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(n):
        out[x] = (
            values[x] * (a[x] * b[x]) + values[p + x] * (a[p + x] * b[p + x])
        ) + values[2 * p + x] * (a[2 * p + x] * b[2 * p + x])


cdef void volume_tensor(const Row *r) noexcept nogil:
    # Spare rows: the diagonal (o, i, m), the entry that avoids each of these, and the
    # eigenvectors by component. The first two rows of the output hold each rotation meanwhile.
    cdef Py_ssize_t p = r.out.pitch, n = r.count, turn, a, b, rest, row
    cdef Steering k = (<const Steering *>r.constants)[0]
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
    if r.option == EDGE:
        eigen_row(diagonal, diagonal + p, diagonal + 2 * p, here(r, r.out, 6), k, EDGE, n)
    elif r.option == STEEP:
        eigen_row(diagonal, diagonal + p, diagonal + 2 * p, here(r, r.out, 6), k, STEEP, n)
    else:
        eigen_row(diagonal, diagonal + p, diagonal + 2 * p, here(r, r.out, 6), k, COHERENCE, n)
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


cdef void tensor(const Row *r) noexcept nogil:
    cdef Steering k = (<const Steering *>r.constants)[0]
    cdef float *d = here(r, r.out, 0)
    cdef const float *j = here(r, r.a, 0)
    cdef Py_ssize_t p = r.out.channel_stride, q = r.a.channel_stride
    cdef bint outer = r.outer == 0 or r.outer == r.out.node.outer - 1
    cdef bint middle = r.middle == 0 or r.middle == r.out.node.middle - 1
    if r.volume:
        volume_tensor(r)
    elif r.option == EDGE:
        planar_tensor_row(d, d + p, d + 2 * p, d + 3 * p, j, q, k, EDGE, r.count)
    elif r.option == STEEP:
        planar_tensor_row(d, d + p, d + 2 * p, d + 3 * p, j, q, k, STEEP, r.count)
    else:
        planar_tensor_row(d, d + p, d + 2 * p, d + 3 * p, j, q, k, COHERENCE, r.count)
    # A cell on the border is its own mirror image: no entry may send a flow through it.
    zero_on_border(r, OI, outer, True)
    if r.volume:
        zero_on_border(r, OM, outer or middle, False)
        zero_on_border(r, MI, middle, True)


cdef inline void planar_flux_row(
    Writes p00, Writes p01, Writes p10, Writes p11, Cell u, Reads d, Py_ssize_t p, Axes k,
    Py_ssize_t n,
) noexcept nogil:
    cdef Modes c
    cdef float o, i, oi, both = k.outer * k.outer + k.inner * k.inner
    cdef Py_ssize_t x
    for x in range(n):
        c = cell_modes(u, x, False)
        o, i = c.o * k.outer, c.i * k.inner
        o, i = (
            k.outer * (d[OO * p + x] * o + d[OI * p + x] * i),
            k.inner * (d[II * p + x] * i + d[OI * p + x] * o),
        )
        oi = (both * d[3 * p + x]) * c.oi
        p00[x], p01[x], p10[x], p11[x] = oi - (i + o), (i - o) - oi, (o - i) - oi, oi + (i + o)


cdef inline void volume_flux_row(
    Writes p000, Writes p001, Writes p010, Writes p011, Writes p100, Writes p101, Writes p110,
    Writes p111, Cell u, Reads d, Py_ssize_t p, Axes k, Py_ssize_t n,
) noexcept nogil:
    cdef Modes c
    cdef float oo = k.outer * k.outer, mm = k.middle * k.middle, ii = k.inner * k.inner
    cdef float o, m, i, w, oi, om, mi, omi, even, odd
    cdef Py_ssize_t x
    for x in range(n):
        c = cell_modes(u, x, True)
        o, m, i, w = c.o * k.outer, c.m * k.middle, c.i * k.inner, d[6 * p + x]
        o, m, i = (
            k.outer * (d[OO * p + x] * o + (d[OI * p + x] * i + d[OM * p + x] * m)),
            k.middle * (d[MM * p + x] * m + (d[OM * p + x] * o + d[MI * p + x] * i)),
            k.inner * (d[II * p + x] * i + (d[OI * p + x] * o + d[MI * p + x] * m)),
        )
        oi, om, mi = ((oo + ii) * w) * c.oi, ((oo + mm) * w) * c.om, ((mm + ii) * w) * c.mi
        omi = (((oo + ii) + mm) * w) * c.omi
        even, odd = (om - o) - m, (i - oi) - (mi - omi)
        p000[x], p001[x] = even - odd, even + odd
        even, odd = (o - om) - m, (i + oi) - (mi + omi)
        p010[x], p011[x] = even - odd, even + odd
        even, odd = m - (o + om), (i - oi) + (mi - omi)
        p100[x], p101[x] = even - odd, even + odd
        even, odd = m + (o + om), (i + oi) + (mi + omi)
        p110[x], p111[x] = even - odd, even + odd


cdef void tensor_flux(const Row *r) noexcept nogil:
    """The derivative of a cell's energy by each of its pixels, numbered (middle, outer, inner)."""
    cdef Py_ssize_t p = r.out.channel_stride, q = r.b.channel_stride, channel
    cdef const float *d = here(r, r.b, 0)
    cdef float *f
    cdef Cell u
    for channel in range(r.a.node.channels):
        u, f = pixels_of_cell(r, r.a, channel), here(r, r.out, (8 if r.volume else 4) * channel)
        if r.volume:
            volume_flux_row(
                f, f + p, f + 2 * p, f + 3 * p, f + 4 * p, f + 5 * p, f + 6 * p, f + 7 * p, u, d, q,
                axes_of(r), r.count,
            )
        else:
            planar_flux_row(f, f + p, f + 2 * p, f + 3 * p, u, d, q, axes_of(r), r.count)


cdef inline float pull_of_layer(
    const float *north, const float *south, Py_ssize_t p
) noexcept nogil:
    return (north[3 * p] + north[2 * p + 1]) + (south[p] + south[1])


cdef inline void descend_row(
    Writes out, Reads u, Cell f, Py_ssize_t p, float step, bint volume, Py_ssize_t n
) noexcept nogil:
    cdef float total
    cdef Py_ssize_t x
    for x in range(n):
        total = pull_of_layer(f.r01 + x, f.r11 + x, p)
        if volume:
            total = total + pull_of_layer(f.r00 + 4 * p + x, f.r10 + 4 * p + x, p)
        out[x] = u[x] - step * total


cdef void tensor_flow(const Row *r) noexcept nogil:
    cdef Py_ssize_t p = r.b.channel_stride, channel
    cdef float *out
    cdef const float *u
    cdef float step
    for channel in range(r.out.node.channels):
        out, u, step = here(r, r.out, channel), here(r, r.a, channel), r.constants[channel]
        if r.volume:
            descend_row(out, u, cells_of_pixel(r, r.b, 8 * channel), p, step, True, r.count)
        else:
            descend_row(out, u, cells_of_pixel(r, r.b, 4 * channel), p, step, False, r.count)
