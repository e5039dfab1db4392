# A node's entries in a block of one, two or four vectors. A loop written for `lanes` is compiled
# once for each width, and the vectors of a block share every pass over the matrix.

# A function that returns `widest` is compiled whole for AVX2 too, which the loader takes where the
# processor has it. No sum is reordered and no product is fused, so the results are the same. One
# that returns `scalar` has loops so short that vectors would cost it a fifth more.

cdef extern from *:
    """
    #if defined(__GNUC__)
    #define prefetch(address) __builtin_prefetch(address)
    #else
    #define prefetch(address)
    #endif
    #if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
    #define widest __attribute__((flatten, target_clones("avx2", "default"))) void
    #define scalar __attribute__((flatten, optimize("no-tree-vectorize"))) void
    #else
    #define widest void
    #define scalar void
    #endif
    """
    ctypedef void widest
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
