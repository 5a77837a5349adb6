# The two-pixel schemes of _sharpen.py: Tables 3 to 5 of the FAB paper. Time is in whole ticks.

include "queues.pxi"

ctypedef struct Around:
    # A pixel's west, east, north and south neighbour; itself where the image ends.
    Py_ssize_t at[4]


cdef class TwoPixelScheme:
    cdef double[:, ::1] image
    cdef double *u
    cdef uint8_t[::1] borders
    cdef Py_ssize_t wide, size
    cdef int kind
    cdef double a, b, tick, outer_scale, inner_scale
    # 1 / (2 h²) towards the east and the south.
    cdef double weights[2]
    cdef int64_t ticks
    cdef uint64_t random_state

    def __init__(self, double[:, ::1] image, int kind, constants, double tick, int64_t ticks, seed):
        self.image, self.u = image, &image[0, 0]
        self.wide, self.size = image.shape[1], image.shape[0] * image.shape[1]
        self.kind, self.tick, self.ticks, self.random_state = kind, tick, ticks, seed
        self.a, self.b, self.outer_scale, self.inner_scale = constants[:4]
        self.weights[1], self.weights[0] = constants[4:]
        borders = np.zeros((image.shape[0], image.shape[1]), np.uint8)
        for bit, side in enumerate((borders.T, borders.T[::-1], borders, borders[::-1])):
            side[0] |= 1 << bit
        self.borders = borders.ravel()

    @cython.final
    cdef inline Around around(self, Py_ssize_t p) noexcept nogil:
        cdef Around n
        cdef int border = self.borders[p]
        n.at[0], n.at[1] = p if border & 1 else p - 1, p if border & 2 else p + 1
        n.at[2], n.at[3] = p if border & 4 else p - self.wide, p if border & 8 else p + self.wide
        return n

    @cython.final
    cdef inline double diffusivity(self, Py_ssize_t p) noexcept nogil:
        cdef Around n = self.around(p)
        cdef double *u = self.u
        cdef double z = (
            one_sided_product64(u[n.at[0]], u[p], u[n.at[1]], self.inner_scale)
            + one_sided_product64(u[n.at[2]], u[p], u[n.at[3]], self.outer_scale)
        )
        return fab_function64(z, self.kind, self.a, self.b)

    @cython.final
    cdef inline int64_t ticks_in_range(
        self, Py_ssize_t p, double speed, int64_t most
    ) noexcept nogil:
        """How long p can move at this speed before it passes its most extreme neighbour."""
        cdef Around n = self.around(p)
        cdef double sign = 1 if speed > 0 else -1, room = 0, rate = fabs(speed) * self.tick
        cdef int k
        for k in range(4):
            room = larger64(room, sign * (self.u[n.at[k]] - self.u[p]))
        return most if room >= rate * most else min(most, <int64_t>(room / rate))


@cython.final
cdef class RandomScheme(TwoPixelScheme):
    """Table 3. Pair 2p joins pixel p with its east neighbour, and 2p + 1 with its south one."""

    cdef SumTree accounts

    def start(self):
        borders = np.asarray(self.borders)
        present = np.stack([borders & 2 == 0, borders & 8 == 0], axis=1)
        self.accounts = SumTree(present.ravel() * np.int64(self.ticks))

    cdef inline double uniform(self) noexcept nogil:
        """SplitMix64, written out so that a seed means the same in every release."""
        self.random_state += <uint64_t>0x9e3779b97f4a7c15
        cdef uint64_t z = self.random_state
        z = (z ^ z >> 30) * <uint64_t>0xbf58476d1ce4e5b9
        z = (z ^ z >> 27) * <uint64_t>0x94d049bb133111eb
        return <double>((z ^ z >> 31) >> 11) / 9007199254740992.0

    cdef inline void update(self, Py_ssize_t pair) noexcept nogil:
        cdef Py_ssize_t p = pair >> 1, q = p + (self.wide if pair & 1 else 1)
        cdef double rate = (self.diffusivity(p) + self.diffusivity(q)) * self.weights[pair & 1]
        cdef double flow = rate * (self.u[q] - self.u[p])
        cdef int64_t ticks = self.accounts.values[pair]
        if 2 * rate * self.tick * ticks > 1:
            ticks = <int64_t>(1 / (2 * rate * self.tick))
        elif rate < 0:
            ticks = self.ticks_in_range(q, -flow, self.ticks_in_range(p, flow, ticks))
        ticks = max(ticks, 1)
        self.u[p] += ticks * self.tick * flow
        self.u[q] -= ticks * self.tick * flow
        self.accounts.withdraw(pair, ticks)

    def advance(self, Py_ssize_t events):
        """Make at most this many updates. True once the synchronisation is reached."""
        cdef uint64_t mode
        with nogil:
            mode = flush_denormals()
            while events and self.accounts.total:
                self.update(self.accounts.find(self.uniform()))
                events -= 1
            restore_mode(mode)
        return self.accounts.total == 0


ctypedef struct Pixel:
    double velocity, g
    # The flows in from the east and the south.
    double flows[2]
    # The time of its value, and the last time that all its flows were computed.
    int64_t time, refreshed


@cython.final
cdef class HeapScheme(TwoPixelScheme):
    """Tables 4 and 5. Items 3p and 3p + 1 are the pairs of p as above; 3p + 2 is p itself."""

    cdef object memory
    cdef Pixel *pixels
    cdef Heap heap
    cdef int64_t now

    def start(self):
        cdef uint8_t[::1] memory
        cdef Py_ssize_t p
        cdef uint64_t mode
        if self.heap is None:
            self.memory = memory = np.zeros(self.size * sizeof(Pixel), np.uint8)
            self.pixels, self.heap = <Pixel *>&memory[0], Heap(3 * self.size)
        with nogil:
            mode = flush_denormals()
            self.now = 0
            for p in range(self.size):
                self.pixels[p].time = self.pixels[p].refreshed = 0
                self.pixels[p].g = self.diffusivity(p)
            for p in range(self.size):
                self.compute_flow(p, self.around(p).at[1], 0)
                self.compute_flow(p, self.around(p).at[3], 1)
                self.compute_velocity(p)
            for p in range(self.size):
                self.schedule_pair(p, self.around(p).at[1], 0)
                self.schedule_pair(p, self.around(p).at[3], 1)
                self.schedule_pixel(p)
            restore_mode(mode)

    cdef inline void compute_flow(self, Py_ssize_t p, Py_ssize_t q, int axis) noexcept nogil:
        self.pixels[p].flows[axis] = (
            (self.pixels[p].g + self.pixels[q].g) * self.weights[axis] * (self.u[q] - self.u[p])
        )

    cdef inline void compute_velocity(self, Py_ssize_t p) noexcept nogil:
        cdef Around n = self.around(p)
        cdef double west = self.pixels[n.at[0]].flows[0] if n.at[0] != p else 0
        cdef double north = self.pixels[n.at[2]].flows[1] if n.at[2] != p else 0
        self.pixels[p].velocity = (
            (self.pixels[p].flows[0] - west) + (self.pixels[p].flows[1] - north)
        )

    cdef inline void schedule(self, Py_ssize_t item, int64_t ticks) noexcept nogil:
        if self.now + ticks < self.ticks:
            self.heap.put(item, self.now + ticks)
        else:
            self.heap.remove(item)

    cdef inline void schedule_pair(self, Py_ssize_t p, Py_ssize_t q, int axis) noexcept nogil:
        """The pair expires when its two values cross."""
        cdef double gap = self.u[q] - self.u[p]
        cdef double closing = (self.pixels[p].velocity - self.pixels[q].velocity) * self.tick
        cdef int64_t ticks = self.ticks - self.now
        if (gap * closing > 0) & (fabs(gap) < fabs(closing) * ticks):
            ticks = <int64_t>(gap / closing) + 1
        self.schedule(3 * p + axis, ticks)

    cdef inline void schedule_pixel(self, Py_ssize_t p) noexcept nogil:
        cdef int64_t ticks = self.ticks_in_range(p, self.pixels[p].velocity, self.ticks - self.now)
        self.schedule(3 * p + 2, max(ticks, <int64_t>(self.pixels[p].refreshed == self.now)))

    cdef inline void catch_up(self, Py_ssize_t p) noexcept nogil:
        self.u[p] += (self.now - self.pixels[p].time) * self.tick * self.pixels[p].velocity
        self.pixels[p].time = self.now

    cdef void expire(self, Py_ssize_t item) noexcept nogil:
        # `members` is the set I1 of Table 5; the first is p, and the others are its neighbours.
        cdef Py_ssize_t p = item // 3, q, r
        cdef Py_ssize_t members[5]
        cdef int sides[5]
        cdef int kind = item % 3, count = 1, j, k
        cdef Around n = self.around(p)
        members[0] = p
        for k in range(4):
            if n.at[k] != p and (kind == 2 or k == 2 * kind + 1):
                members[count], sides[count] = n.at[k], k
                count += 1
        if kind == 2:
            self.pixels[p].refreshed = self.now
        for j in range(count):
            n = self.around(members[j])
            self.catch_up(members[j])
            for k in range(4):
                self.catch_up(n.at[k])
        for j in range(count):
            self.pixels[members[j]].g = self.diffusivity(members[j])
        for j in range(1, count):
            self.compute_flow(min(p, members[j]), max(p, members[j]), sides[j] >> 1)
        for j in range(count):
            self.compute_velocity(members[j])
        for j in range(count):
            q, n = members[j], self.around(members[j])
            for k in range(4):
                r = n.at[k]
                if r != q and r != p:  # Each pair once.
                    self.schedule_pair(min(q, r), max(q, r), k >> 1)
            self.schedule_pixel(q)

    def advance(self, Py_ssize_t events):
        """Make at most this many updates. True once the synchronisation is reached."""
        cdef Py_ssize_t p
        cdef uint64_t mode
        with nogil:
            mode = flush_denormals()
            while events and self.heap.count:
                self.now = self.heap.entries[0].time
                self.expire(self.heap.entries[0].item)
                events -= 1
            if self.heap.count == 0:
                self.now = self.ticks
                for p in range(self.size):
                    self.catch_up(p)
            restore_mode(mode)
        return self.heap.count == 0
