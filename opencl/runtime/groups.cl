// What every program starts with.
//
// The work items of a GROUP_KERNEL share local memory, and the iterations of its SHARED_LOOP loops. The
// host defines their number, GROUP, which is a power of two. On PoCL up to 6 it is 1, and the compiler
// then makes vector lanes of a loop's iterations. Other kernels run in groups of any size.

#pragma OPENCL FP_CONTRACT OFF

// The words that the headers of formulas/ leave to each backend.
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("unroll")
#define GLOBAL __global
#ifndef square_root
#define square_root sqrt
#endif
#define square_root64 sqrt
#define magnitude fabs
#define bits_of as_uint
#define from_bits as_float
#define bits_of64 as_ulong
#define from_bits64 as_double
typedef int Index;
typedef long Whole;

#define GROUP_KERNEL __kernel __attribute__((reqd_work_group_size(GROUP, 1, 1))) void

// The length of an array that ends a struct, and goes on as far as its buffer does.
#define OPEN_ENDED (1 << 24)

// WORK_ITEM is the index of the work item in its group. A group of one needs no barriers and no atomics.
#if GROUP > 1
#define WORK_ITEM ((int)get_local_id(0))
#define WAIT_FOR_GROUP barrier(CLK_LOCAL_MEM_FENCE)
#define WAIT_FOR_GROUP_AND_MEMORY barrier(CLK_LOCAL_MEM_FENCE | CLK_GLOBAL_MEM_FENCE)
#define ATOMIC(name, operation, place, value) atomic_##name(place, value)
#define CLAIM_SHARED(place, free, value) atomic_cmpxchg(place, free, value)
#define INDEPENDENT
#define PLAIN
// GPU compilers unroll short loops unasked, and Intel's 22.43 can crash if it is asked.
#define SHORT_LOOP
#else
#define WORK_ITEM 0
#define WAIT_FOR_GROUP
#define WAIT_FOR_GROUP_AND_MEMORY
#define ATOMIC(name, operation, place, value) (*(place) = (operation))
#define CLAIM_SHARED(place, free, value) (*(place) == (free) ? (*(place) = (value)) : *(place))
// A loop to make vectors of, and one to leave alone. More variants would only prolong the build.
#define INDEPENDENT _Pragma("clang loop vectorize(assume_safety) vectorize_width(16) interleave_count(1)")
#define PLAIN _Pragma("clang loop vectorize(disable) unroll(disable)")
#define SHORT_LOOP _Pragma("unroll")
#endif

#define SHARED_LOOP(i, start, stop) for (int i = (start) + WORK_ITEM; i < (stop); i += GROUP)
#define ADD_SHARED(place, value) ATOMIC(add, *(place) + (value), place, value)
#define OR_SHARED(place, value) ATOMIC(or, *(place) | (value), place, value)
#define MIN_SHARED(place, value) ATOMIC(min, min(*(place), value), place, value)
#define MAX_SHARED(place, value) ATOMIC(max, max(*(place), value), place, value)
