# Running a kernel of strips on the threads.

ctypedef struct StripJob:
    StripKernel kernel
    Call call
    int64_t z0, y0, high, count
    int parts


cdef void strip_part(const void *job, ptrdiff_t part, int thread) noexcept nogil:
    cdef const StripJob *run = <const StripJob *>job
    cdef int64_t row
    cdef uint64_t mode = flush_denormals()
    for row in range(cut(run.count, part, run.parts), cut(run.count, part + 1, run.parts)):
        run.kernel(&run.call, run.z0 + row // run.high, run.y0 + row % run.high)
    restore_mode(mode)


cdef class StripCall:
    """A StripLaunch. `arrays` are the result, three inputs, the weights and the constants."""

    cdef StripJob run
    cdef object arrays
    cdef int threads

    def __init__(self, name, arrays, numbers, int threads):
        cdef Call *call = &self.run.call
        cdef int index
        self.run.kernel = (
            strip_convolve if name == "convolve" else strip_take_step if name == "take_step"
            else strip_fold if name == "fold" else strip_unfold if name == "unfold"
            else strip_levels if name == "levels" else strip_inputs if name == "inputs"
            else strip_extremes if name == "extremes" else strip_exchange if name == "exchange"
            else strip_differences if name == "differences" else strip_load if name == "load"
            else strip_store
        )
        self.arrays, self.threads = (arrays, numbers), threads
        for index in range(4):
            call.data[index] = floats(arrays[index])
        call.weights, call.constants = floats(arrays[4]), <const Constants *>floats(arrays[5])
        call.strips = <const Strip *>address(numbers, 8)
        call.options = <const int64_t *>(call.strips + 4)

    def __call__(self, slices, rows):
        cdef StripJob run = self.run
        run.z0, run.y0, run.high = slices[0], rows[0], rows[1] - rows[0]
        run.count = (<int64_t>slices[1] - run.z0) * run.high
        # Several parts for each thread, since cores are rarely equally fast.
        run.parts = min(8 * self.threads, run.count)
        parallel(strip_part, &run, run.parts, self.threads)
