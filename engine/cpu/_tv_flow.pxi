# Kernels of _tv_flow.py. A cell's channel 0 is the share θ of the way to its means that its
# pixels go; the other channels are those means.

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
    if option == 1:
        return ONE / sqrtf(larger(s, ONE))
    if option == 2:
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
        s[i] = shrinkage(total, option, ZERO, ZERO) if option else total


cdef inline void shrinkage_row(Writes s, int option, Reads k, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        s[i] = shrinkage(s[i], option, k[1], k[2])


cdef void shrinkage_in_place(float *s, const Row *r) noexcept nogil:
    if r.option == 1:
        shrinkage_row(s, 1, r.k, r.count)
    elif r.option == 2:
        shrinkage_row(s, 2, r.k, r.count)
    else:
        shrinkage_row(s, 0, r.k, r.count)


cdef inline void shrink_cells(const Row *r, bint volume) noexcept nogil:
    cdef float *s = here(r, r.out, 0)
    cdef float *means = here(r, r.out, 1)
    cdef Cell u = pixels_of_cell(r, r.a, 0)
    cdef Py_ssize_t channel, n = r.count
    # For grey images in one loop, where the rest hides behind the root and the division.
    if r.a.node.channels == 1 and r.option == 1:
        spread_row(s, means, u, r.k[0], volume, False, 1, n)
    elif r.a.node.channels == 1 and r.option == 2:
        spread_row(s, means, u, r.k[0], volume, False, 2, n)
    else:
        spread_row(s, means, u, r.k[0], volume, False, 0, n)
        for channel in range(1, r.a.node.channels):
            u = pixels_of_cell(r, r.a, channel)
            spread_row(s, here(r, r.out, channel + 1), u, r.k[0], volume, True, 0, n)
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
            add_counted(sums, u, mask, means, r.k[0], True, r.count)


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
