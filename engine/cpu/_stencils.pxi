# The row kernels of _core/fields.py. Each _stencils_*.pyx compiles them for one instruction set.

include "runtime/maths.pxi"
include "runtime/calls.pxi"
include "runtime/loops.pxi"
include "runtime/rings.pxi"
include "runtime/tiles.pxi"
include "kernels/colour.pxi"
include "kernels/presmooth.pxi"
include "kernels/diffuse.pxi"
include "kernels/flow_blocks.pxi"
include "kernels/tv_flow.pxi"
include "kernels/curvature_flow.pxi"
include "kernels/sharpen.pxi"
include "kernels/local_contrast.pxi"
include "kernels/diffuse_tensor.pxi"
include "kernels/keep_range.pxi"
include "kernels/noise.pxi"

cdef Kernel[64] KERNELS
#: The number of each kernel in a schedule, by its name.
NUMBERS = {}


cdef offer(name, Kernel kernel):
    KERNELS[len(NUMBERS)] = kernel
    NUMBERS[name] = len(NUMBERS)


offer("mix", mix)
offer("normalise", normalise)
offer("map_colour", map_colour)
offer("unveil", unveil)
offer("gaussian", gaussian)
offer("multiply", multiply)
offer("divide", divide)
offer("diffusivity", diffusivity)
offer("masked_diffusivity", masked_diffusivity)
offer("flow", flow)
offer("masked_flow", masked_flow)
offer("fab_diffusivity", fab_diffusivity)
offer("fab_limits", fab_limits)
offer("fab_correct", fab_correct)
offer("cell_shrink", cell_shrink)
offer("masked_shrink", masked_shrink)
offer("cell_average", cell_average)
offer("window_sum", window_sum)
offer("masked_window_sum", masked_window_sum)
offer("approach", approach)
offer("structure", structure)
offer("tensor", tensor)
offer("tensor_flux", tensor_flux)
offer("tensor_flow", tensor_flow)
offer("range_limits", range_limits)
offer("limited_flux", limited_flux)
offer("featureless", featureless)
offer("finest_detail", finest_detail)
offer("curvature_step", curvature_step)
offer("masked_curvature_step", masked_curvature_step)


cdef inline Kernel block_kernel(const Pass *run, const Node *s) noexcept nogil:
    """A faster kernel for BLOCK_ROWS rows at once, if there is one."""
    cdef Kernel kernel = KERNELS[s.kernel] if s.source < 0 else NULL
    if kernel == flow:
        return flow_block
    cdef bint across_slices = run.volume and s.option == OUTER
    if kernel == gaussian and not across_slices and radius_of(run.constants + s.constants) == 4:
        return gaussian_block
    return NULL
