# The data structures of the two-pixel schemes.

@cython.final
cdef class SumTree:
    """Section 6.3.2: draws an account with a probability that follows its value, in O(log M).

    Entry l holds its own account and those of its left sub-tree, in in-order layout.
    """

    cdef int64_t[::1] values, sums
    cdef readonly int64_t total

    def __init__(self, values):
        cdef Py_ssize_t size = 1 << len(values).bit_length(), at, parent
        self.values = values
        sums = np.zeros(size, np.int64)
        sums[:len(values)] = values
        self.sums = sums
        for at in range(size - 1):
            parent = at | (at + 1)
            self.sums[parent] += self.sums[at]
        self.total = self.sums[size - 1]

    cdef inline Py_ssize_t find(self, double fraction) noexcept nogil:
        cdef int64_t z = min(<int64_t>(fraction * self.total), self.total - 1), left, right
        cdef Py_ssize_t start = 0, half = self.sums.shape[0] >> 1
        while half:
            left = self.sums[start + half - 1]
            right = -<int64_t>(z >= left)  # A mask: a branch would be a coin toss.
            z -= left & right
            start += half & right
            half >>= 1
        return start

    cdef inline void withdraw(self, Py_ssize_t at, int64_t amount) noexcept nogil:
        self.values[at] -= amount
        self.total -= amount
        while at < self.sums.shape[0]:
            self.sums[at] -= amount
            at |= at + 1

    def select(self, double fraction):
        """The account in which this fraction of the total falls."""
        return self.find(fraction)


ctypedef struct Entry:
    int64_t time, item


@cython.final
cdef class Heap:
    """Section 6.4.2: a binary heap of expiry times, in which any item can be found and moved."""

    cdef int64_t[:, ::1] memory
    cdef Entry *entries
    # Each item's place in `entries`, or -1.
    cdef int32_t[::1] places
    cdef Py_ssize_t count

    def __init__(self, Py_ssize_t items):
        if items >= 1 << 31:
            raise ValueError("the image is too large for scheme 'two_pixel'; use scheme 'limited'")
        self.memory, self.places = np.empty((items, 2), np.int64), np.full(items, -1, np.int32)
        self.entries = <Entry *>&self.memory[0, 0]

    cdef inline void store(self, Py_ssize_t at, Entry entry) noexcept nogil:
        self.entries[at] = entry
        self.places[entry.item] = at

    cdef void settle(self, Py_ssize_t at, Entry entry) noexcept nogil:
        cdef Py_ssize_t child
        while at and self.entries[(at - 1) >> 1].time > entry.time:
            self.store(at, self.entries[(at - 1) >> 1])
            at = (at - 1) >> 1
        while 2 * at + 1 < self.count:
            child = 2 * at + 1
            child += self.entries[min(child + 1, self.count - 1)].time < self.entries[child].time
            if self.entries[child].time >= entry.time:
                break
            self.store(at, self.entries[child])
            at = child
        self.store(at, entry)

    cdef inline void put(self, Py_ssize_t item, int64_t time) noexcept nogil:
        if self.places[item] < 0:
            self.places[item] = self.count
            self.count += 1
        self.settle(self.places[item], Entry(time, item))

    cdef inline void remove(self, Py_ssize_t item) noexcept nogil:
        cdef Py_ssize_t at = self.places[item]
        if at >= 0:
            self.places[item] = -1
            self.count -= 1
            if at < self.count:
                self.settle(at, self.entries[self.count])
