# All vectorised kernels. Each _kernels_*.pyx compiles them for one instruction set.

include "_maths.pxi"
include "_rings.pxi"
include "_tiles.pxi"
include "_colour.pxi"
include "_presmooth.pxi"
include "_diffuse.pxi"
include "_flow_blocks.pxi"
include "_lines.pxi"
include "_tv_flow.pxi"
include "_curvature_flow.pxi"
include "_sharpen.pxi"
include "_sharpen_double.pxi"
include "_local_contrast.pxi"
include "_disc_ranks.pxi"
include "_gain_grid.pxi"
include "_gain_pixels.pxi"
include "_diffuse_tensor.pxi"
include "_keep_range.pxi"
include "_noise.pxi"
include "_strips.pxi"
include "_network.pxi"
include "_statistics.pxi"
include "_pixels.pxi"

# In the order of KERNELS in _core/fields.py.
cdef Kernel[29] KERNELS = [
    mix, normalise, map_colour, gaussian, multiply, divide, diffusivity, masked_diffusivity, flow,
    masked_flow, fab_diffusivity, fab_limits, fab_correct, cell_shrink, cell_average, window_sum,
    approach, structure, tensor, tensor_flux, tensor_flow, featureless, finest_detail,
    range_limits, limited_flux, masked_shrink, masked_window_sum, curvature_step,
    masked_curvature_step,
]


cdef inline Kernel block_kernel(const Pass *run, const Node *s) noexcept nogil:
    """A faster kernel for BLOCK_ROWS rows at once, if there is one."""
    cdef Kernel kernel = KERNELS[s.kernel] if s.source < 0 else NULL
    if kernel == flow:
        return flow_block
    if kernel == gaussian and run.constants[s.constants] == 4 and (s.option or not run.volume):
        return gaussian_block
    return NULL
