# The float64 kernels of the `explicit` and `adaptive` schemes of _sharpen.py.
#
# Each works on one sample with its west and east neighbour given, so that the borders and the
# vectorised interior share their code.
#
#   diffusivity:  g(Σ max((u_ahead - u) (u - u_behind), 0)) over the axes
#   velocity:     Σ_j (g + g_j) (u_j - u) / 2h²

ctypedef struct Stencil64:
    # FabStencil.constants
    double a, b, outer_scale, inner_scale, outer_weight, inner_weight


ctypedef struct Rows64:
    const double *north
    const double *centre
    const double *south


cdef inline Rows64 rows64(
    const double *image, Py_ssize_t y, Py_ssize_t high, Py_ssize_t wide
) noexcept nogil:
    return Rows64(
        image + max(y - 1, 0) * wide, image + y * wide, image + min(y + 1, high - 1) * wide
    )


cdef inline double gradient_at(
    Rows64 u, Py_ssize_t w, Py_ssize_t i, Py_ssize_t e, Stencil64 k
) noexcept nogil:
    cdef double c = u.centre[i]
    return (
        one_sided_product(u.centre[w], c, u.centre[e], k.inner_scale)
        + one_sided_product(u.north[i], c, u.south[i], k.outer_scale)
    )


cdef void diffusivity64(Writes64 g, Rows64 u, Stencil64 k, int kind, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    cdef uint64_t mode = flush_denormals()
    g[0] = gradient_at(u, 0, 0, min(1, n - 1), k)
    for i in range(1, n - 1):
        g[i] = gradient_at(u, i - 1, i, i + 1, k)
    g[n - 1] = gradient_at(u, max(n - 2, 0), n - 1, n - 1, k)
    fab_in_place(<double *>g, kind, k.a, k.b, n)
    restore_mode(mode)


cdef inline double velocity_at(
    Rows64 u, Rows64 g, Py_ssize_t w, Py_ssize_t i, Py_ssize_t e, Stencil64 k
) noexcept nogil:
    cdef double c = u.centre[i], gc = g.centre[i]
    return (
        k.inner_weight
        * ((gc + g.centre[w]) * (u.centre[w] - c) + (gc + g.centre[e]) * (u.centre[e] - c))
        + k.outer_weight
        * ((gc + g.north[i]) * (u.north[i] - c) + (gc + g.south[i]) * (u.south[i] - c))
    )


cdef void velocity64(Writes64 out, Rows64 u, Rows64 g, Stencil64 k, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    cdef uint64_t mode = flush_denormals()
    out[0] = velocity_at(u, g, 0, 0, min(1, n - 1), k)
    for i in range(1, n - 1):
        out[i] = velocity_at(u, g, i - 1, i, i + 1, k)
    out[n - 1] = velocity_at(u, g, max(n - 2, 0), n - 1, n - 1, k)
    restore_mode(mode)


ctypedef struct Mover:
    double value, speed


cdef inline Mover higher(Mover a, Mover b) noexcept nogil:
    return Mover(
        b.value if b.value > a.value else a.value, b.speed if b.value > a.value else a.speed
    )


cdef inline double time_to_meet(
    Rows64 u, Rows64 v, Py_ssize_t w, Py_ssize_t i, Py_ssize_t e, double sign, double least,
    double most,
) noexcept nogil:
    """When a pixel meets its largest neighbour, or with sign = -1 its smallest."""
    cdef Mover top = higher(
        higher(Mover(sign * u.centre[w], v.centre[w]), Mover(sign * u.centre[e], v.centre[e])),
        higher(Mover(sign * u.north[i], v.north[i]), Mover(sign * u.south[i], v.south[i])),
    )
    cdef double gap = top.value - sign * u.centre[i], own = sign * v.centre[i]
    cdef double closing = own - sign * top.speed
    # Sooner than `least` counts as a tie; then the neighbour's old value is the bound.
    closing = own if gap < least * closing else closing
    cdef double meeting = larger(gap / closing, least)
    meeting = meeting if gap < most * closing else most
    return meeting if gap > 0 else most


cdef inline int64_t limit_at(
    Rows64 u, Rows64 v, Py_ssize_t w, Py_ssize_t i, Py_ssize_t e, double least, double most
) noexcept nogil:
    """As bits: positive doubles order like them, and a minimum of integers vectorises."""
    return <int64_t>bits_of64(smaller(
        time_to_meet(u, v, w, i, e, 1, least, most), time_to_meet(u, v, w, i, e, -1, least, most)
    ))


cdef double row_limit(Rows64 u, Rows64 v, double least, double most, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    cdef uint64_t mode = flush_denormals()
    cdef int64_t best = min(
        limit_at(u, v, 0, 0, min(1, n - 1), least, most),
        limit_at(u, v, max(n - 2, 0), n - 1, n - 1, least, most),
    )
    for i in range(1, n - 1):
        best = min(best, limit_at(u, v, i - 1, i, i + 1, least, most))
    restore_mode(mode)
    return from_bits64(best)


cdef void advance64(Writes64 u, Reads64 velocity, double step, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    cdef uint64_t mode = flush_denormals()
    for i in range(n):
        u[i] = u[i] + step * velocity[i]
    restore_mode(mode)


cdef enum:
    DIFFUSIVITIES, VELOCITIES, STEP_LIMITS, ADVANCE


ctypedef struct FabJob:
    int task, kind, parts
    double *u
    double *velocity
    # The diffusivities; or for STEP_LIMITS, the longest step that each row allows.
    double *other
    Py_ssize_t high, wide
    Stencil64 stencil
    double least, step


cdef void fab_part(const void *job, ptrdiff_t part, int thread) noexcept nogil:
    cdef const FabJob *run = <const FabJob *>job
    cdef Py_ssize_t high = run.high, wide = run.wide, y
    cdef Rows64 u
    for y in range(cut(high, part, run.parts), cut(high, part + 1, run.parts)):
        u = rows64(run.u, y, high, wide)
        if run.task == DIFFUSIVITIES:
            diffusivity64(run.other + y * wide, u, run.stencil, run.kind, wide)
        elif run.task == VELOCITIES:
            velocity64(
                run.velocity + y * wide, u, rows64(run.other, y, high, wide), run.stencil, wide
            )
        elif run.task == STEP_LIMITS:
            run.other[y] = row_limit(
                u, rows64(run.velocity, y, high, wide), run.least, run.step, wide
            )
        else:
            advance64(run.u + y * wide, run.velocity + y * wide, run.step, wide)


cdef run_fab(FabJob *run, int task, u, velocity, other, int threads):
    run.task, run.parts, run.high, run.wide = task, threads, length(u, 0), length(u, 1)
    run.u, run.velocity = <double *>address(u, 8), <double *>address(velocity, 8)
    run.other = <double *>address(other, 8)
    parallel(fab_part, run, threads, threads)


def fab_velocity(u, g, velocity, int kind, constants, int threads):
    cdef FabJob run
    run.kind, run.stencil = kind, (<Stencil64 *>address(constants, 8))[0]
    run_fab(&run, DIFFUSIVITIES, u, velocity, g, threads)
    run_fab(&run, VELOCITIES, u, velocity, g, threads)


def fab_step_limits(u, velocity, double least, double most, limits, int threads):
    cdef FabJob run
    run.least, run.step = least, most
    run_fab(&run, STEP_LIMITS, u, velocity, limits, threads)


def fab_advance(u, velocity, double step, int threads):
    cdef FabJob run
    run.step = step
    run_fab(&run, ADVANCE, u, velocity, None, threads)
