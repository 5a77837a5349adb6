# Row kernels of the four-pixel scheme of _tv_flow.py.
#
#     ·───·───·      cell_shrink:   In each cell of 2, 4 or 8 pixels, the flow moves the pixels the
#     │ θμ│ θμ│                     share θ of the way to their mean μ. With D² four times their
#     ·───u───·                     variance, θ = 1 - (1 - 4 p τ / D^p)^(1/p), and at most 1.
#     │ θμ│ θμ│      cell_average:  u' = u + the mean over the pixel's cells of θ (μ - u).
#     ·───·───·
#
# A cell's channel 0 is θ, and the others are the means.

cdef enum:
    # The options. NOT_YET is for a loop that leaves the sum of squares in the place of θ.
    ANY_POWER, POWER_ONE, POWER_TWO, NOT_YET


ctypedef struct Shrinking:
    # Differences times `scale` have squares that sum to (D / unit)². Only ANY_POWER needs the rest.
    float scale, p, log_rate


cdef inline float cell_sum(Cell u, Py_ssize_t i, bint volume) noexcept nogil:
    cdef float total = (u.r01[i - 1] + u.r01[i]) + (u.r11[i - 1] + u.r11[i])
    if volume:
        total = total + ((u.r00[i - 1] + u.r00[i]) + (u.r10[i - 1] + u.r10[i]))
    return total


cdef inline float pair_squares(const float *u, float mean, float scale) noexcept nogil:
    cdef float a = ((u - 1)[0] - mean) * scale, b = (u[0] - mean) * scale
    return a * a + b * b


cdef inline float shrinkage(float s, int option, float p, float log_rate) noexcept nogil:
    """θ = 1 - (1 - p a)^(1/p) of (9), where a = 4 τ / D^p and s = (D / unit)²."""
    cdef float a, y
    if option == POWER_ONE:
        return ONE / sqrtf(larger(s, ONE))
    if option == POWER_TWO:
        return ONE - sqrtf(ONE - ONE / larger(s, ONE))
    y = HALF * p * logarithm(larger(s, <float>1e-37)) - log_rate
    a = decay32(smaller(fabsf(y), <float>80))
    a = a if y > ZERO else ONE / a
    # ln(y) / (y - 1) is smooth at y = 1, so p may go to 0.
    y = ONE - p * a
    a = a * (logarithm(larger(y, <float>1e-37)) / (y - ONE) if y < ONE else ONE)
    return ONE - decay32(a) if y > ZERO else ONE


cdef inline void spread_row(
    Writes s, Writes means, Cell u, float scale, bint volume, bint add, int option, Py_ssize_t n
) noexcept nogil:
    cdef float mean, total
    cdef Py_ssize_t i
    for i in range(n):
        mean = cell_sum(u, i, volume) * (<float>0.125 if volume else QUARTER)
        total = pair_squares(u.r01 + i, mean, scale) + pair_squares(u.r11 + i, mean, scale)
        if volume:
            total = total + (
                pair_squares(u.r00 + i, mean, scale) + pair_squares(u.r10 + i, mean, scale)
            )
        if add:
            total = s[i] + total
        means[i] = mean
        s[i] = shrinkage(total, option, ZERO, ZERO) if option != NOT_YET else total


cdef inline void shrinkage_row(Writes s, int option, Shrinking k, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        s[i] = shrinkage(s[i], option, k.p, k.log_rate)


cdef void shrinkage_in_place(float *s, const Row *r) noexcept nogil:
    cdef Shrinking k = (<const Shrinking *>r.constants)[0]
    if r.option == POWER_ONE:
        shrinkage_row(s, POWER_ONE, k, r.count)
    elif r.option == POWER_TWO:
        shrinkage_row(s, POWER_TWO, k, r.count)
    else:
        shrinkage_row(s, ANY_POWER, k, r.count)


cdef inline void shrink_cells(const Row *r, bint volume) noexcept nogil:
    cdef float *s = here(r, r.out, 0)
    cdef float *means = here(r, r.out, 1)
    cdef Cell u = pixels_of_cell(r, r.a, 0)
    cdef Py_ssize_t channel, n = r.count
    cdef float scale = (<const Shrinking *>r.constants).scale
    # For grey images in one loop, where the rest hides behind the root and the division.
    if r.a.node.channels == 1 and r.option == POWER_ONE:
        spread_row(s, means, u, scale, volume, False, POWER_ONE, n)
    elif r.a.node.channels == 1 and r.option == POWER_TWO:
        spread_row(s, means, u, scale, volume, False, POWER_TWO, n)
    else:
        spread_row(s, means, u, scale, volume, False, NOT_YET, n)
        for channel in range(1, r.a.node.channels):
            u = pixels_of_cell(r, r.a, channel)
            spread_row(s, here(r, r.out, channel + 1), u, scale, volume, True, NOT_YET, n)
        shrinkage_in_place(s, r)


cdef void cell_shrink(const Row *r) noexcept nogil:
    if r.volume:
        shrink_cells(r, True)
    else:
        shrink_cells(r, False)


cdef inline void add_counted(
    Writes sums, Reads u, Reads mask, Reads means, float scale, bint squares, Py_ssize_t n
) noexcept nogil:
    """One pixel of each cell, if it counts: its value, or its squared distance from the mean."""
    cdef float value
    cdef Py_ssize_t i
    for i in range(n):
        value = ((u[i] - means[i]) * scale) * ((u[i] - means[i]) * scale) if squares else u[i]
        sums[i] = sums[i] + (value if mask[i] > ZERO else ZERO)


cdef inline void sum_counted(
    const Row *r, float *sums, const Ring *ring, Py_ssize_t channel, const float *means
) noexcept nogil:
    cdef float scale = (<const Shrinking *>r.constants).scale
    cdef Py_ssize_t pixel, outer, middle
    cdef const float *u
    cdef const float *mask
    for pixel in range(8 if r.volume else 4):
        outer, middle = pixel // 2 % 2 - 1, pixel // 4 - 1
        u = near(r, ring, channel, outer, middle) + pixel % 2 - 1
        mask = near(r, r.b, 0, outer, middle) + pixel % 2 - 1
        if means == NULL:
            add_counted(sums, u, mask, u, ZERO, False, r.count)
        else:
            add_counted(sums, u, mask, means, scale, True, r.count)


cdef void masked_shrink(const Row *r) noexcept nogil:
    """`cell_shrink` on the pixels of each cell that count."""
    cdef float *s = here(r, r.out, 0)
    cdef float *counts = r.spare
    cdef float *means
    cdef float pixels = 8 if r.volume else 4
    cdef Py_ssize_t channel, i
    fill(counts, ZERO, r.count)
    fill(s, ZERO, r.count)
    sum_counted(r, counts, r.b, 0, NULL)
    for channel in range(r.a.node.channels):
        means = here(r, r.out, channel + 1)
        fill(means, ZERO, r.count)
        sum_counted(r, means, r.a, channel, NULL)
        for i in range(r.count):
            means[i] = means[i] / larger(counts[i], ONE)
        sum_counted(r, s, r.a, channel, means)
    for i in range(r.count):
        s[i] = s[i] * (pixels / larger(counts[i], ONE))
    shrinkage_in_place(s, r)


cdef inline float pair_pull(const float *theta, const float *mean, float u) noexcept nogil:
    return theta[0] * (mean[0] - u) + theta[1] * (mean[1] - u)


cdef inline void average_row(
    Writes out, Reads u, Cell theta, Cell mean, bint volume, Py_ssize_t n
) noexcept nogil:
    cdef float c, total
    cdef Py_ssize_t i
    for i in range(n):
        c = u[i]
        total = (
            pair_pull(theta.r00 + i, mean.r00 + i, c) + pair_pull(theta.r10 + i, mean.r10 + i, c)
        )
        if volume:
            total = total + (
                pair_pull(theta.r01 + i, mean.r01 + i, c)
                + pair_pull(theta.r11 + i, mean.r11 + i, c)
            )
        out[i] = c + total * (<float>0.125 if volume else QUARTER)


cdef void cell_average(const Row *r) noexcept nogil:
    cdef Cell theta = cells_of_pixel(r, r.b, 0), mean
    cdef Py_ssize_t channel
    for channel in range(r.out.node.channels):
        mean = cells_of_pixel(r, r.b, channel + 1)
        if r.volume:
            average_row(here(r, r.out, channel), here(r, r.a, channel), theta, mean, True, r.count)
        else:
            average_row(here(r, r.out, channel), here(r, r.a, channel), theta, mean, False, r.count)
