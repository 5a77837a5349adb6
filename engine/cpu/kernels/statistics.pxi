# Reductions whose results do not depend on order, and the tables of the global contrast model.

ctypedef fused small_integer:
    uint8_t
    uint16_t


cdef inline int32_t ordered(uint32_t bits) noexcept nogil:
    """Turns the bits of a float into an integer that sorts like it, and back."""
    return <int32_t>(bits ^ <uint32_t>(<int32_t>bits >> 31) >> 1)


ctypedef struct Samples:
    # What a reduction reads, cut into parts; what it writes; and a table or a number that it needs.
    const void *values
    Py_ssize_t count, itemsize
    int parts, high
    void *out
    const float *table


cdef run_on_samples(Task task, Samples *run, values, out, int threads, int each=PARTS):
    run.itemsize, run.count, run.parts = values.itemsize, values.size, each * threads
    run.values, run.out = address(values, run.itemsize), address(out, out.itemsize)
    parallel(task, run, run.parts, threads)


cdef void scan_part(const void *job, ptrdiff_t part, int thread) noexcept nogil:
    cdef Samples run = (<const Samples *>job)[0]
    cdef const uint32_t *bits = <const uint32_t *>run.values
    cdef float *result = <float *>run.out + 3 * part
    cdef int32_t low = 0x7fffffff, high = -0x7fffffff - 1
    cdef uint32_t tiny = 0xffffffffU
    cdef Py_ssize_t i
    for i in range(cut(run.count, part, run.parts), cut(run.count, part + 1, run.parts)):
        low, high = min(low, ordered(bits[i])), max(high, ordered(bits[i]))
        tiny = min(tiny, <uint32_t>((bits[i] << 1) - 1))
    result[0], result[1] = from_bits(ordered(low)), from_bits(ordered(high))
    result[2] = tiny < 0xffffff


def scan(u, results):
    """For each part: its minimum, its maximum (NaN counts as extreme) and if it has denormals."""
    cdef Samples run
    run_on_samples(scan_part, &run, u, results, length(results, 0), 1)


cdef void count_bits_part(const void *job, ptrdiff_t part, int thread) noexcept nogil:
    cdef Samples run = (<const Samples *>job)[0]
    cdef const uint32_t *bits = <const uint32_t *>run.values
    cdef int64_t *counts = <int64_t *>run.out + (thread << 16)
    cdef Py_ssize_t start = cut(run.count, part, run.parts), i
    cdef Py_ssize_t stop = cut(run.count, part + 1, run.parts), n
    cdef uint32_t high = run.high
    cdef uint64_t found
    cdef uint64_t matches[8]
    if run.high < 0:
        for i in range(start, stop):
            counts[bits[i] >> 16] += 1
        return
    while start < stop:  # Few samples match, so each piece is searched in vectors first.
        n = min(<Py_ssize_t>64, stop - start)
        memset(matches, 0, sizeof(matches))
        for i in range(n):
            (<uint8_t *>matches)[i] = bits[start + i] >> 16 == high
        found = 0
        for i in range(8):  # The product gathers the lowest bit of each byte.
            found |= matches[i] * 0x0102040810204080ULL >> 56 << 8 * i
        while found:
            counts[bits[start + count_ones(~found & (found - 1))] & 0xffff] += 1
            found &= found - 1
        start += n


def count_bits(u, int high, counts):
    cdef Samples run
    run.high = high
    run_on_samples(count_bits_part, &run, u, counts, length(counts, 0))


cdef inline void count_part(const small_integer *u, Py_ssize_t n, int64_t *counts) noexcept nogil:
    # Four histograms in turn, so that runs of one value do not wait for each other. The gaps
    # between them keep one value's counts in different sets of the cache.
    cdef Py_ssize_t i, j, levels = 1 << 8 * sizeof(small_integer)
    cdef Py_ssize_t each = 8 // sizeof(small_integer)
    cdef uint64_t word
    for i in range(n // each):
        memcpy(&word, u + i * each, 8)
        for j in range(each):
            counts[j % 4 * (levels + 8) + <small_integer>(word >> 64 // each * j)] += 1
    for i in range(n & -each, n):
        counts[u[i]] += 1


cdef void count_integers_part(const void *job, ptrdiff_t part, int thread) noexcept nogil:
    cdef Samples run = (<const Samples *>job)[0]
    cdef Py_ssize_t start = cut(run.count, part, run.parts)
    cdef Py_ssize_t n = cut(run.count, part + 1, run.parts) - start
    cdef int64_t *counts = <int64_t *>run.out + 4 * thread * ((1 << 8 * run.itemsize) + 8)
    if run.itemsize == 1:
        count_part(<const uint8_t *>run.values + start, n, counts)
    else:
        count_part(<const uint16_t *>run.values + start, n, counts)


def count_integers(u, counts):
    cdef Samples run
    run_on_samples(count_integers_part, &run, u, counts, length(counts, 0))


cdef void look_up_part(const void *job, ptrdiff_t part, int thread) noexcept nogil:
    cdef Samples run = (<const Samples *>job)[0]
    cdef const uint8_t *small = <const uint8_t *>run.values
    cdef const uint16_t *large = <const uint16_t *>run.values
    cdef Py_ssize_t start = cut(run.count, part, run.parts), i
    cdef Py_ssize_t stop = cut(run.count, part + 1, run.parts)
    if run.itemsize == 1:
        start += look_up_bytes(<float *>run.out + start, small + start, run.table, stop - start)
    for i in range(start, stop):
        (<float *>run.out)[i] = run.table[small[i] if run.itemsize == 1 else large[i]]


def look_up(u, table, out, int threads):
    cdef Samples run
    run.table = floats(table)
    run_on_samples(look_up_part, &run, u, out, threads)


cdef void make_keys_part(const void *job, ptrdiff_t part, int thread) noexcept nogil:
    cdef Samples run = (<const Samples *>job)[0]
    cdef const float *u = <const float *>run.values
    cdef Py_ssize_t i
    for i in range(cut(run.count, part, run.parts), cut(run.count, part + 1, run.parts)):
        (<uint64_t *>run.out)[i] = <uint64_t>ordered(bits_of(u[i] + ZERO)) << 32 | <uint64_t>i


def make_keys(u, keys, int threads):
    """Each key holds a value and its index, and sorts by the value. Adding 0 turns -0 into 0."""
    cdef Samples run
    run_on_samples(make_keys_part, &run, u, keys, threads)


def count_levels(sorted_keys, found_levels, found_counts):
    """List the distinct values of sorted keys with their counts, and return how many there are."""
    cdef const int64_t *keys = <const int64_t *>address(sorted_keys, 8)
    cdef float *levels = floats(found_levels)
    cdef int64_t *counts = <int64_t *>address(found_counts, 8)
    cdef Py_ssize_t i, level = 0, start = 0, n = length(sorted_keys, 0)
    with nogil:
        for i in range(1, n + 1):
            levels[level] = from_bits(ordered(keys[i - 1] >> 32))
            counts[level] = i - start
            if i == n or keys[i] >> 32 != keys[i - 1] >> 32:
                level, start = level + 1, i
    return level


def spread_table(sorted_keys, values, image):
    cdef const int64_t *keys = <const int64_t *>address(sorted_keys, 8)
    cdef const float *table = floats(values)
    cdef float *out = floats(image)
    cdef Py_ssize_t i, level = 0, n = length(sorted_keys, 0)
    with nogil:
        for i in range(n):
            level += i > 0 and keys[i] >> 32 != keys[i - 1] >> 32
            prefetch(&out[<uint32_t>keys[min(i + 16, n - 1)]])
            out[<uint32_t>keys[i]] = table[level]
