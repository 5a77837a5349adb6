# The `semi_implicit` scheme of _diffuse.py.

ctypedef struct Neighbourhood:
    double weighted, weights


cdef inline void link(Neighbourhood *around, double g, double weight, double y) noexcept nogil:
    weight *= larger64(g, <double>0)
    around.weighted += weight * y
    around.weights += weight


@cython.final
cdef class GaussSeidel:
    """(I - τ A) y = u. y is float64, so that small tolerances can be met."""

    cdef const float[:, :, :, ::1] u, g
    cdef double[:, :, :, ::1] y
    cdef double outer, middle, inner

    def __init__(self, u, g, double outer, double middle, double inner):
        self.u, self.g, self.y = u, g, u.astype(np.float64)
        self.outer, self.middle, self.inner = outer, middle, inner

    cdef inline double row(
        self, Py_ssize_t c, Py_ssize_t o, Py_ssize_t m, bint update
    ) noexcept nogil:
        cdef Py_ssize_t wide = self.u.shape[3], plane = self.u.shape[2] * wide, x
        cdef const float *u = &self.u[c, o, m, 0]
        cdef const float *g = &self.g[0, o, m, 0]
        cdef double *y = &self.y[c, o, m, 0]
        cdef bint north = o > 0, south = o + 1 < self.u.shape[1]
        cdef bint front = m > 0, back = m + 1 < self.u.shape[2]
        cdef double west = 0, east, previous = 0, squares = 0, residual, inverse
        cdef Neighbourhood around
        for x in range(wide):
            around = Neighbourhood(u[x], 1)
            if north:
                link(&around, g[x] + g[x - plane], self.outer, y[x - plane])
            if south:
                link(&around, g[x] + g[x + plane], self.outer, y[x + plane])
            if front:
                link(&around, g[x] + g[x - wide], self.middle, y[x - wide])
            if back:
                link(&around, g[x] + g[x + wide], self.middle, y[x + wide])
            east = 0
            if x + 1 < wide:
                east = self.inner * larger64(<double>(g[x] + g[x + 1]), <double>0)
                around.weighted += east * y[x + 1]
            around.weights += west + east
            if update:
                # The sample just computed comes in last, so that the rest need not wait for it.
                inverse = 1 / around.weights
                previous = around.weighted * inverse + (west * inverse) * previous
                y[x] = previous
            else:
                residual = around.weights * y[x] - around.weighted - west * previous
                squares += residual * residual
                previous = y[x]
            west = east
        return squares

    cdef inline double visit(self, bint update) noexcept nogil:
        cdef Py_ssize_t c, o, m
        cdef double squares = 0
        cdef uint64_t mode = flush_denormals()
        for c in range(self.u.shape[0]):
            for o in range(self.u.shape[1]):
                for m in range(self.u.shape[2]):
                    squares += self.row(c, o, m, update)
        restore_mode(mode)
        return squares

    def sweep(self):
        with nogil:
            self.visit(True)

    def residual(self):
        cdef double squares
        with nogil:
            squares = self.visit(False)
        return sqrt(squares)

    def solution(self):
        return np.asarray(self.y).astype(np.float32)
