"""Schemes that update one sample after another, facts about the processor, and the threads."""

import numpy as np

from cpython.pycapsule cimport PyCapsule_New

include "runtime/maths.pxi"
include "kernels/gauss_seidel.pxi"
include "kernels/two_pixel.pxi"

cdef extern from "cpu/runtime/support.h":
    bint HAS_AVX2, HAS_AVX512, HAS_DOT_PRODUCT

cdef extern from "cpu/runtime/threads.h":
    void run_in_parallel()
    int worker_count

#: The modules of kernels all use this one pool.
PARALLEL = PyCapsule_New(<void *>run_in_parallel, NULL, NULL)


def features():
    return {"avx2": HAS_AVX2, "avx512": HAS_AVX512}


def has_dot_product():
    """Whether one instruction multiplies and sums four bytes: AVX-512's VNNI, or ARM's sdot."""
    return HAS_DOT_PRODUCT


def misalignment(const unsigned char[::1] block, size_t boundary):
    """The bytes from the start of a block to the first address that is a multiple of `boundary`."""
    return (boundary - <size_t>&block[0] % boundary) % boundary


def workers():
    return worker_count


def forget_workers():
    """For the child of a fork, which has none of its parent's threads."""
    global worker_count
    worker_count = 0
