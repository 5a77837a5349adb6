# Running a kernel of rings on the threads.

ctypedef struct LayerJob:
    LayerKernel kernel
    Call call
    int64_t z0, y0, high, count
    int parts


cdef void layer_part(const void *job, ptrdiff_t part, int thread) noexcept nogil:
    cdef const LayerJob *run = <const LayerJob *>job
    cdef int64_t row
    cdef uint64_t mode = flush_denormals()
    for row in range(cut(run.count, part, run.parts), cut(run.count, part + 1, run.parts)):
        run.kernel(&run.call, run.z0 + row // run.high, run.y0 + row % run.high)
    restore_mode(mode)


cdef class LayerCall:
    """A LayerLaunch. `arrays` are the result, three inputs, the weights and the constants."""

    cdef LayerJob run
    cdef object arrays
    cdef int threads

    def __init__(self, name, arrays, numbers, int threads):
        cdef Call *call = &self.run.call
        cdef int index
        self.run.kernel = (
            layer_convolve if name == "convolve" else layer_take_step if name == "take_step"
            else layer_fold if name == "fold" else layer_unfold if name == "unfold"
            else layer_levels if name == "levels" else layer_inputs if name == "inputs"
            else layer_extremes if name == "extremes" else layer_exchange if name == "exchange"
            else layer_differences if name == "differences" else layer_load if name == "load"
            else layer_load_bytes if name == "load_bytes"
            else layer_store_bytes if name == "store_bytes" else layer_store
        )
        self.arrays, self.threads = (arrays, numbers), threads
        for index in range(4):
            call.data[index] = <float *>address(arrays[index], arrays[index].itemsize)
        call.weights, call.constants = floats(arrays[4]), floats(arrays[5])
        call.rings = <const Ring *>address(numbers, 8)
        call.options = <const int64_t *>(call.rings + 4)

    def __call__(self, slices, rows):
        cdef LayerJob run = self.run
        run.z0, run.y0, run.high = slices[0], rows[0], rows[1] - rows[0]
        run.count = (<int64_t>slices[1] - run.z0) * run.high
        run.parts = min(PARTS * self.threads, run.count)
        parallel(layer_part, &run, run.parts, self.threads)
