cdef extern from "formulas/sharpen_double.h" nogil:
    ctypedef struct Rows:
        pass
    Rows rows_at(const double *, int64_t y, int64_t high, int64_t wide)
    double gradient_at(Rows, Py_ssize_t w, Py_ssize_t i, Py_ssize_t e, double, double)
    double velocity_at(Rows, Rows g, Py_ssize_t w, Py_ssize_t i, Py_ssize_t e, double, double)
    double step_limit_at(Rows, Rows v, Py_ssize_t w, Py_ssize_t i, Py_ssize_t e, double, double)


ctypedef struct Stencil64:
    # FabStencil.constants
    double a, b, outer_scale, inner_scale, outer_weight, inner_weight


cdef inline void fab_row64(Writes64 z, int kind, Stencil64 k, Py_ssize_t n) noexcept nogil:
    for i in range(n):
        z[i] = fab_function64(z[i], kind, k.a, k.b)


cdef void diffusivity64(Writes64 g, Rows u, Stencil64 k, int kind, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    g[0] = gradient_at(u, 0, 0, min(1, n - 1), k.outer_scale, k.inner_scale)
    for i in range(1, n - 1):
        g[i] = gradient_at(u, i - 1, i, i + 1, k.outer_scale, k.inner_scale)
    g[n - 1] = gradient_at(u, max(n - 2, 0), n - 1, n - 1, k.outer_scale, k.inner_scale)
    if kind < FAB_TYPE3:
        if kind == FAB_TYPE1:
            fab_row64(g, FAB_TYPE1, k, n)
        else:
            fab_row64(g, FAB_TYPE2, k, n)
    else:
        if kind == FAB_TYPE3:
            fab_row64(g, FAB_TYPE3, k, n)
        else:
            fab_row64(g, FAB_GILBOA, k, n)


cdef void velocity64(Writes64 out, Rows u, Rows g, Stencil64 k, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    out[0] = velocity_at(u, g, 0, 0, min(1, n - 1), k.outer_weight, k.inner_weight)
    for i in range(1, n - 1):
        out[i] = velocity_at(u, g, i - 1, i, i + 1, k.outer_weight, k.inner_weight)
    out[n - 1] = velocity_at(u, g, max(n - 2, 0), n - 1, n - 1, k.outer_weight, k.inner_weight)


cdef double row_limit(Rows u, Rows v, double least, double most, Py_ssize_t n) noexcept nogil:
    """Positive doubles order like their bits, and a minimum of integers vectorises."""
    cdef Py_ssize_t i
    cdef int64_t best = bits_of64(smaller64(
        step_limit_at(u, v, 0, 0, min(1, n - 1), least, most),
        step_limit_at(u, v, max(n - 2, 0), n - 1, n - 1, least, most),
    ))
    for i in range(1, n - 1):
        best = min(best, <int64_t>bits_of64(step_limit_at(u, v, i - 1, i, i + 1, least, most)))
    return from_bits64(best)


cdef void advance64(Writes64 u, Reads64 velocity, double step, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        u[i] = u[i] + step * velocity[i]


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
    cdef uint64_t mode = flush_denormals()
    for y in range(cut(high, part, run.parts), cut(high, part + 1, run.parts)):
        u = rows_at(run.u, y, high, wide)
        if run.task == DIFFUSIVITIES:
            diffusivity64(run.other + y * wide, u, run.stencil, run.kind, wide)
        elif run.task == VELOCITIES:
            velocity64(
                run.velocity + y * wide, u, rows_at(run.other, y, high, wide), run.stencil, wide
            )
        elif run.task == STEP_LIMITS:
            run.other[y] = row_limit(
                u, rows_at(run.velocity, y, high, wide), run.least, run.step, wide
            )
        else:
            advance64(run.u + y * wide, run.velocity + y * wide, run.step, wide)
    restore_mode(mode)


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
