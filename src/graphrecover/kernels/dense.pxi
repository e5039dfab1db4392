# BLAS with arguments by value, and the two products with a lower trapezoid that fronts need.

cdef inline void _gemm(
    char* how_a, char* how_b, int m, int n, int k, double alpha, double* a, int lda, double* b,
    int ldb, double beta, double* c, int ldc,
) noexcept nogil:
    if m > 0 and n > 0:
        dgemm(how_a, how_b, &m, &n, &k, &alpha, a, &lda, b, &ldb, &beta, c, &ldc)


cdef inline void _divide_by_triangle(
    char* how, int m, int n, double* triangle, int ldt, double* b, int ldb
) noexcept nogil:
    """B becomes B·T⁻¹, or B·T⁻ᵀ, for a lower triangle T."""
    cdef double one = 1
    dtrsm("R", "L", how, "N", &m, &n, &one, triangle, &ldt, b, &ldb)


cdef void _subtract_gram(
    double* c, int ldc, int columns, double* a, int lda, int k, int begin, int end
) noexcept nogil:
    """Rows `begin` … `end` − 1 of a lower trapezoid C become those of C − A·Aᵀ."""
    cdef int square = min(end, columns) - begin
    cdef double minus = -1, one = 1
    _gemm("N", "T", end - begin, min(begin, columns), k, -1, a + begin, lda, a, lda, 1,
          c + begin, ldc)
    if square > 0:
        c += <int64_t>begin * (ldc + 1)
        a += begin
        dsyrk("L", "N", &square, &k, &minus, a, &lda, &one, c, &ldc)
        _gemm("N", "T", end - begin - square, square, k, -1, a + square, lda, a, lda, 1,
              c + square, ldc)


cdef void _subtract_symmetric_product(
    double* c, int ldc, double* z, int ldz, int rows, int columns, double* y, int ldy, int k,
    int begin, int end,
) noexcept nogil:
    """Take Z·Y off rows `begin` … `end` − 1 of C, where Z is a lower trapezoid and its mirror."""
    cdef int square = min(end, columns) - begin
    cdef double minus = -1, one = 1
    if min(begin, columns) > 0:
        _gemm("N", "N", end - begin, k, min(begin, columns), -1, z + begin, ldz, y, ldy, 1,
              c + begin, ldc)
    if square > 0:
        z += <int64_t>begin * (ldz + 1)
        y += begin
        c += begin
        dsymm("L", "L", &square, &k, &minus, z, &ldz, y, &ldy, &one, c, &ldc)
        if rows - begin > square:
            _gemm("T", "N", square, k, rows - begin - square, -1, z + square, ldz, y + square, ldy,
                  1, c, ldc)
        _gemm("N", "N", end - begin - square, k, square, -1, z + square, ldz, y, ldy, 1,
              c + square, ldc)


cdef inline void _subtract_columns(
    double* c, int length, const double* a, int64_t lda, int k
) noexcept nogil:
    """c less A times A's first row, for an A with k columns. For fronts too small for BLAS."""
    cdef int i, j = 0
    cdef double w, x, y, z
    cdef const double* own
    while j + 4 <= k:
        own = a + j * lda
        w, x, y, z = own[0], own[lda], own[2 * lda], own[3 * lda]
        for i in range(length):
            c[i] -= (w * own[i] + x * own[lda + i]) + (y * own[2 * lda + i] + z * own[3 * lda + i])
        j += 4
    while j < k:
        own = a + j * lda
        w = own[0]
        for i in range(length):
            c[i] -= w * own[i]
        j += 1
