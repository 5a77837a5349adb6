# Exact ranks in a disc, for any float values.
#
# The pixels of a tile and its surroundings are sorted, and enter a bitmap in that order. Just
# before a pixel enters, the bits under its disc are the pixels below it.

cdef enum:
    RADIX_BITS = 10
    # Blocks of the rim in one turn of its loop, whose upkeep costs as much as a block.
    UNROLLED = 8


ctypedef struct Disc:
    # See Disc in _graph/windows.py.
    const uint64_t *masks
    const int32_t *places
    const int32_t *runs
    Py_ssize_t rim, run_count, pitch, half_height, half_width, area


ctypedef struct Rectangle:
    int32_t top, bottom, left, right


ctypedef struct RankJob:
    Disc disc
    const float *v
    float *out
    Py_ssize_t high, wide, scratch_size
    const Rectangle *tiles
    uint64_t *scratch


cdef uint64_t *sort_by_value(uint64_t *keys, uint64_t *spare, Py_ssize_t n) noexcept nogil:
    """A radix sort on bits 32 to 61, which is all that floats in [0, 1] have."""
    cdef uint32_t starts[3][1 << RADIX_BITS]
    cdef uint32_t total, count
    cdef Py_ssize_t i, digit, mask = (1 << RADIX_BITS) - 1
    cdef int place, shift
    memset(starts, 0, sizeof(starts))
    for i in range(n):
        for place in range(3):
            starts[place][keys[i] >> (32 + place * RADIX_BITS) & mask] += 1
    for place in range(3):
        total, shift = 0, 32 + place * RADIX_BITS
        for digit in range(mask + 1):
            count, starts[place][digit] = starts[place][digit], total
            total += count
        for i in range(n):
            digit = keys[i] >> shift & mask
            spare[starts[place][digit]] = keys[i]
            starts[place][digit] += 1
        keys, spare = spare, keys
    return keys


cdef inline Py_ssize_t count_disc(
    const Disc *disc, const uint64_t *bitmap, const uint16_t *counts, Py_ssize_t y, Py_ssize_t x
) noexcept nogil:
    cdef Py_ssize_t corner = (y >> 3) * disc.pitch + (x >> 3), shift = 8 * (y & 7) + (x & 7)
    cdef const uint64_t *masks = disc.masks + shift * disc.rim
    cdef const int32_t *places = disc.places + shift * disc.rim
    cdef const int32_t *runs = disc.runs + shift * 2 * disc.run_count
    cdef Py_ssize_t total = 0, i, _
    bitmap, counts = bitmap + corner, counts + corner
    for _ in range(disc.rim // UNROLLED):
        for i in range(UNROLLED):
            total += count_ones(bitmap[places[i]] & masks[i])
        places, masks = places + UNROLLED, masks + UNROLLED
    for i in range(disc.rim % UNROLLED):
        total += count_ones(bitmap[places[i]] & masks[i])
    for i in range(disc.run_count):
        total += counts[runs[2 * i + 1]] - counts[runs[2 * i]]
    return total


cdef inline void enter(
    uint64_t *bitmap, uint16_t *counts, Py_ssize_t pitch, Py_ssize_t y, Py_ssize_t x
) noexcept nogil:
    cdef Py_ssize_t vector
    cdef short j, block
    bitmap[(y >> 3) * pitch + (x >> 3)] |= <uint64_t>1 << (8 * (y & 7) + (x & 7))
    for vector in range(x >> 8, pitch >> 5):
        block = (x >> 3) - 32 * vector
        for j in range(32):
            counts[(y >> 3) * pitch + 32 * vector + j] += j > block


cdef void rank_tile(const void *job, ptrdiff_t number, int thread) noexcept nogil:
    """Σ sign(v - v_j) over the disc, for the pixels of one tile."""
    cdef RankJob run = (<const RankJob *>job)[0]
    cdef const Disc *disc = &run.disc
    cdef const float *v = run.v
    cdef float *out = run.out
    cdef uint64_t *scratch = run.scratch + thread * run.scratch_size
    cdef Rectangle tile = run.tiles[number]
    cdef Py_ssize_t high = run.high, wide = run.wide, top = tile.top, left = tile.left
    cdef Py_ssize_t rows = tile.bottom - top, columns = tile.right - left
    cdef Py_ssize_t all_rows = rows + 2 * disc.half_height
    cdef Py_ssize_t all_columns = columns + 2 * disc.half_width
    cdef Py_ssize_t n = all_rows * all_columns, blocks = (all_rows // 8 + 2) * disc.pitch
    cdef Py_ssize_t y, x, i, start = 0, stop
    cdef uint64_t *bitmap = scratch + 2 * n
    cdef uint16_t *counts = <uint16_t *>(bitmap + blocks)
    cdef const float *row
    cdef uint64_t *keys = scratch
    cdef float *result
    for y in range(all_rows):
        row = v + reflect(top + y - disc.half_height, high) * wide
        for x in range(all_columns):
            keys[y * all_columns + x] = (
                <uint64_t>bits_of(row[reflect(left + x - disc.half_width, wide)]) << 32 | y << 16
                | x
            )
    keys = sort_by_value(keys, keys + n, n)
    memset(bitmap, 0, blocks * (sizeof(uint64_t) + sizeof(uint16_t)))
    # Σ sign = (pixels below) + (pixels below or equal) - area.
    while start < n:
        stop = start + 1
        while stop < n and keys[stop] >> 32 == keys[start] >> 32:
            stop += 1
        for i in range(start, stop):
            y, x = (keys[i] >> 16 & 0xffff) - disc.half_height, (keys[i] & 0xffff) - disc.half_width
            if <size_t>y < <size_t>rows and <size_t>x < <size_t>columns:
                out[(top + y) * wide + left + x] = count_disc(disc, bitmap, counts, y, x)
        for i in range(start, stop):
            enter(bitmap, counts, disc.pitch, keys[i] >> 16 & 0xffff, keys[i] & 0xffff)
        for i in range(start, stop):
            y, x = (keys[i] >> 16 & 0xffff) - disc.half_height, (keys[i] & 0xffff) - disc.half_width
            if <size_t>y < <size_t>rows and <size_t>x < <size_t>columns:
                result = &out[(top + y) * wide + left + x]
                if stop - start == 1:
                    result[0] = 2 * <Py_ssize_t>result[0] + 1 - disc.area
                else:
                    result[0] = (
                        <Py_ssize_t>result[0] + count_disc(disc, bitmap, counts, y, x) - disc.area
                    )
        start = stop


def disc_balance(v, out, window, tiles, scratch):
    cdef RankJob run
    run.disc = Disc(
        <const uint64_t *>address(window.masks, 8), <const int32_t *>address(window.places, 4),
        <const int32_t *>address(window.runs, 4), length(window.masks, 1), length(window.runs, 1),
        window.pitch, window.half_height, window.half_width, window.area,
    )
    run.v, run.out, run.high, run.wide = floats(v), floats(out), length(v, 0), length(v, 1)
    run.tiles = <const Rectangle *>address(tiles, 4)
    run.scratch, run.scratch_size = <uint64_t *>address(scratch, 8), length(scratch, 1)
    parallel(rank_tile, &run, length(tiles, 0), length(scratch, 0))
