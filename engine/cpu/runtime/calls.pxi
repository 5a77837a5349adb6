# Between Python and the kernels: arrays as pointers, and tasks on the threads of threads.h.
#
# Typed memory views would take longer to compile than the kernels themselves.

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer
from cpython.pycapsule cimport PyCapsule_GetPointer

from imdiffuse.cpu._sequential import PARALLEL

cdef extern from "cpu/runtime/support.h":
    ctypedef void (*Task)(const void *job, ptrdiff_t index, int thread) noexcept nogil
    ctypedef void (*Parallel)(Task, const void *job, ptrdiff_t count, int threads) noexcept

cdef enum:
    # So many tasks for each thread even out the load: threads wake late, and cores differ in speed.
    PARTS = 8

cdef Parallel parallel = <Parallel>PyCapsule_GetPointer(PARALLEL, NULL)


cdef void *address(array, Py_ssize_t itemsize) except? NULL:
    """Of a contiguous array, which the caller keeps alive. NULL for None."""
    cdef Py_buffer view
    if array is None:
        return NULL
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef void *start = view.buf
    cdef bint fits = view.itemsize == itemsize
    PyBuffer_Release(&view)
    if not fits:
        raise TypeError("an array has the wrong type for its kernel")
    return start


cdef float *floats(array) except? NULL:
    return <float *>address(array, sizeof(float))


cdef Py_ssize_t length(array, int axis) except -1:
    return array.shape[axis]


cdef inline Py_ssize_t cut(Py_ssize_t n, Py_ssize_t part, Py_ssize_t parts) noexcept nogil:
    """Where one of so many equal parts starts."""
    return n * part // parts
