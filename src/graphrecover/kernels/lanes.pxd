# A node's entries in a block of one, two or four vectors. A loop written for `lanes` is compiled
# once for each width, and the vectors of a block share every pass over the matrix.
#
# A function that returns `widest` is compiled whole for AVX2 too, which the loader takes where the
# processor has it. No sum is reordered and no product is fused, so the results are the same. Where
# loops are very short, vectors along them cost a fifth more: `widest_lanes` has them only across
# the lanes, and `scalar` has none. All this needs GCC on x86 Linux, and no sanitizer, which would
# take minutes to compile it.

cdef extern from *:
    """
    #if defined(__GNUC__)
    #define prefetch(address) __builtin_prefetch(address)
    #else
    #define prefetch(address)
    #endif
    #if defined(__x86_64__) && defined(__GLIBC__) && !__clang__ && !__SANITIZE_ADDRESS__
    #define CLONED flatten, target_clones("avx2", "default")
    #define widest __attribute__((CLONED)) void
    #define widest_lanes __attribute__((CLONED, optimize("no-tree-loop-vectorize"))) void
    #define scalar __attribute__((flatten, optimize("no-tree-vectorize"))) void
    #else
    #define widest void
    #define widest_lanes void
    #define scalar void
    #endif
    """
    ctypedef void widest
    ctypedef void widest_lanes
    ctypedef void scalar
    void prefetch(const void* address) noexcept nogil

cdef struct One:
    double at[1]

cdef struct Two:
    double at[2]

cdef struct Four:
    double at[4]

ctypedef fused lanes:
    One
    Two
    Four


cdef inline lanes zero(lanes* _) noexcept nogil:
    cdef lanes result
    cdef size_t c
    for c in range(sizeof(lanes) // sizeof(double)):
        result.at[c] = 0
    return result


cdef inline lanes times(double w, lanes a) noexcept nogil:
    cdef size_t c
    for c in range(sizeof(lanes) // sizeof(double)):
        a.at[c] *= w
    return a


cdef inline lanes plus(lanes a, double w, lanes b) noexcept nogil:
    """a + w·b."""
    cdef size_t c
    for c in range(sizeof(lanes) // sizeof(double)):
        a.at[c] += w * b.at[c]
    return a


cdef inline lanes plus_each(lanes a, lanes w, lanes b) noexcept nogil:
    """a + w·b, with a w for each vector."""
    cdef size_t c
    for c in range(sizeof(lanes) // sizeof(double)):
        a.at[c] += w.at[c] * b.at[c]
    return a
