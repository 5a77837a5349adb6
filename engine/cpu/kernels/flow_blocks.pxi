# `flow` of _diffuse.pxi on a block of four rows, with the same bits.
#
#                        entering
#                           │              flux(i → j) = (g_i + g_j) (u_j - u_i)
#                           ▼
#   last eastward  ──▶    row j    ──▶  eastward
#                           │              u' = u + w_inner (eastward - last eastward)
#                           ▼                     + w_block (leaving - entering)
#                        leaving           and in a volume + w_outer (southward - northward)
#
# The loop takes a vector from each row in turn, and then moves east. What leaves one row enters
# the next, so each flux along the block and along the rows is computed once for both its pixels.
# With `fused`, the block also computes the Perona-Malik diffusivity one step ahead on the outer
# axis, so that the divisions run beside the fluxes instead of in a loop of their own.

ctypedef struct FlowRows:
    # The block's own rows are at 1 to 4.
    float *u[7]
    float *g[6]
    float *out[5]
    # In a volume: the same rows in the slices before and after, and two slices after.
    float *u_north[5]
    float *g_north[5]
    float *u_south[6]
    float *g_south[5]
    float *u_far[5]
    Fetch fetch


ctypedef struct Ahead:
    # The next vectors of g. Each is worked on a few turns before its use, so that nothing waits.
    Vector next, further, divisor


ctypedef struct FlowState:
    # By kernel axis: the weights of the fluxes, and the scales of the central differences.
    Vector weight[3]
    Vector scale[3]
    # By row: the last vector of eastward fluxes, and g to the south.
    Vector eastward[5]
    Ahead ahead[5]
    # Handed from row to row: its values, and the flux that enters it.
    Vector u, g, entering


cdef inline Vector vector_flux(Vector u, Vector g, Vector uj, Vector gj) noexcept nogil:
    return (g + gj) * (uj - u)


cdef inline Vector east_of(Vector v, const float *place) noexcept nogil:
    """A shift beats a load only where each load would straddle two cache lines."""
    return load(place + 1) if WIDTH < LANES else eastern(v, load(place + WIDTH), 1)


cdef inline Vector squared_difference(
    const float *low, const float *high, Vector scale
) noexcept nogil:
    cdef Vector d = (load(high) - load(low)) * scale
    return d * d


cdef inline Vector south_divisor(
    const FlowRows *p, const FlowState *s, int j, Py_ssize_t x, bint volume
) noexcept nogil:
    """1 + z, one step south of row j."""
    cdef const float *row = (p.u_south[j] if volume else p.u[j + 1]) + x
    cdef Vector z = squared_difference(row - 1, row + 1, s.scale[INNER])
    cdef const float *beyond = p.u_far[j] if volume else p.u[j + 2]
    z = z + squared_difference(p.u[j] + x, beyond + x, s.scale[OUTER])
    if volume:
        z = z + squared_difference(p.u_south[j - 1] + x, p.u_south[j + 1] + x, s.scale[MIDDLE])
    return broadcast(ONE) + z


cdef inline Vector south_diffusivity(
    const FlowRows *p, FlowState *s, int j, Py_ssize_t x, bint volume
) noexcept nogil:
    """It must be called for each vector of the row in turn."""
    cdef Ahead *ahead = &s.ahead[j]
    cdef Vector g = ahead.next
    if volume:
        ahead.next = broadcast(ONE) / south_divisor(p, s, j, x + WIDTH, True)
    else:
        ahead.next, ahead.further = ahead.further, broadcast(ONE) / ahead.divisor
        ahead.divisor = south_divisor(p, s, j, x + 3 * WIDTH, False)
    return g


cdef inline void start_row(
    const FlowRows *p, FlowState *s, int j, bint volume, bint fused
) noexcept nogil:
    cdef const float *u = p.u[j] - 1
    cdef const float *g = p.g[j] - 1
    if fused:
        s.ahead[j].next = broadcast(ONE) / south_divisor(p, s, j, 0, volume)
    if fused and not volume:
        s.ahead[j].further = broadcast(ONE) / south_divisor(p, s, j, WIDTH, False)
        s.ahead[j].divisor = south_divisor(p, s, j, 2 * WIDTH, False)
        # The rows of g start at the border, or else a pixel before any flux is needed.
        s.eastward[j] = broadcast(ZERO)
    else:
        s.eastward[j] = broadcast(flux(u[0], g[0], u[1], g[1], False))


cdef inline void flow_vector(
    const FlowRows *p, FlowState *s, int j, Py_ssize_t x, bint volume, bint fused
) noexcept nogil:
    cdef Vector u = s.u, g = s.g, g_east, g_south, eastward, leaving, total
    cdef bint in_registers = fused and not volume
    if in_registers and j > 1:
        g_east = eastern(g, s.ahead[j - 1].next, 1)
    else:
        g_east = east_of(g, p.g[j] + x)
    s.u = load(p.u[j + 1] + x)
    s.g = south_diffusivity(p, s, j, x, False) if in_registers else load(p.g[j + 1] + x)
    if in_registers and j > 2:  # The next block reads no other rows.
        store(p.g[j + 1] + x, s.g)
    eastward = vector_flux(u, g, east_of(u, p.u[j] + x), g_east)
    leaving = vector_flux(u, g, s.u, s.g)
    total = s.weight[INNER] * (eastward - western(s.eastward[j], eastward, 1))
    if volume:
        g_south = south_diffusivity(p, s, j, x, True) if fused else load(p.g_south[j] + x)
        if fused:
            store(p.g_south[j] + x, g_south)
        total = total + s.weight[OUTER] * (
            vector_flux(u, g, load(p.u_south[j] + x), g_south)
            - vector_flux(load(p.u_north[j] + x), load(p.g_north[j] + x), u, g)
        )
    total = total + s.weight[MIDDLE if volume else OUTER] * (leaving - s.entering)
    store(p.out[j] + x, u + total)
    s.eastward[j], s.entering = eastward, leaving


cdef inline void flow_rows(
    const FlowRows *p, const float *weights, const float *scales, Py_ssize_t count, bint volume,
    bint fused,
) noexcept nogil:
    cdef FlowState s
    cdef Py_ssize_t axis, x = 0
    for axis in range(3):
        s.weight[axis], s.scale[axis] = broadcast(weights[axis]), broadcast(scales[axis])
    # The rows are written out, since only then does the state stay in registers.
    start_row(p, &s, 1, volume, fused)
    start_row(p, &s, 2, volume, fused)
    start_row(p, &s, 3, volume, fused)
    start_row(p, &s, 4, volume, fused)
    while x < count:
        s.u, s.g = load(p.u[1] + x), load(p.g[1] + x)
        s.entering = vector_flux(load(p.u[0] + x), load(p.g[0] + x), s.u, s.g)
        flow_vector(p, &s, 1, x, volume, fused)
        flow_vector(p, &s, 2, x, volume, fused)
        flow_vector(p, &s, 3, x, volume, fused)
        flow_vector(p, &s, 4, x, volume, fused)
        fetch_block(p.fetch, x)
        x += WIDTH


cdef inline void flow_block_of(
    const Row *r, const float *scales, bint volume, bint fused
) noexcept nogil:
    cdef FlowRows p
    cdef Py_ssize_t channel
    block_rows(r, r.b, 0, 0, -1, 6, p.g, volume)
    if volume:
        block_rows(r, r.b, 0, -1, 0, 4, &p.g_north[1], True)
        block_rows(r, r.b, 0, 1, 0, 4, &p.g_south[1], True)
    for channel in range(1 if fused else r.out.node.channels):
        block_rows(r, r.a, channel, 0, -1, 7 if fused and not volume else 6, p.u, volume)
        block_rows(r, r.out, channel, 0, 0, 4, &p.out[1], volume)
        if volume:
            block_rows(r, r.a, channel, -1, 0, 4, &p.u_north[1], True)
            block_rows(r, r.a, channel, 1, -1, 6, p.u_south, True)
            if fused:
                block_rows(r, r.a, channel, 2, 0, 4, &p.u_far[1], True)
        p.fetch = fetch_for(r, channel)
        flow_rows(&p, r.constants, scales, r.count, volume, fused)


cdef void flow_block(const Row *r) noexcept nogil:
    if r.volume:
        flow_block_of(r, r.constants, True, False)
    else:
        flow_block_of(r, r.constants, False, False)


cdef void explicit_block(const Row *r, const float *scales) noexcept nogil:
    if r.volume:
        flow_block_of(r, scales, True, True)
    else:
        flow_block_of(r, scales, False, True)


cdef inline bint is_explicit_step(const Ring *g, const Ring *u) noexcept nogil:
    """Whether these neighbours in a schedule are what `explicit_block` computes."""
    cdef const Node *first = g.node
    return (
        first.source < 0 and KERNELS[first.kernel] == diffusivity and first.option == PERONA_MALIK
        and KERNELS[u.node.kernel] == flow and u.node.channels == 1
        and u.a == g.a and u.b == g and g.readers == 1 and first.target < 0
    )
