# One supernode of a solve with L or with Lᵀ. The block X is in C order, so BLAS sees Xᵀ.

cdef enum:
    SMALL_PANEL = 400  # its entries times the block's columns, below which BLAS costs more to call


cdef void _forward(
    const Tree* tree, int s, double* panel, double* x, int columns, double* below
) noexcept nogil:
    cdef int width = _width(tree, s), height = _height(tree, s), size = width + height, i, j, c
    cdef const int* rows = tree.rows + tree.row_start[s]
    cdef double* own = x + <int64_t>tree.first[s] * columns
    cdef double* row
    cdef const double* entries
    cdef int step = 1
    cdef double one = 1, zero = 0, value
    if _is_zero(own, <int64_t>width * columns):  # as most are, for a sparse right-hand side
        return
    if <int64_t>width * size * columns < SMALL_PANEL:
        for c in range(columns):
            for j in range(width):
                entries = panel + j * size
                own[j * columns + c] = value = own[j * columns + c] / entries[j]
                for i in range(j + 1, width):
                    own[i * columns + c] -= entries[i] * value
                for i in range(height):
                    x[<int64_t>rows[i] * columns + c] -= entries[width + i] * value
        return
    if columns == 1:
        dtrsv("L", "N", "N", &width, panel, &size, own, &step)
        dgemv("N", &height, &width, &one, panel + width, &size, own, &step, &zero, below, &step)
    else:
        _divide_by_triangle("T", columns, width, panel, size, own, columns)
        _gemm("N", "T", columns, height, width, 1, own, columns, panel + width, size, 0, below,
              columns)
    for i in range(height):
        row = x + <int64_t>rows[i] * columns
        for c in range(columns):
            row[c] -= below[<int64_t>i * columns + c]


cdef void _backward(
    const Tree* tree, int s, double* panel, double* x, int columns, double* below
) noexcept nogil:
    cdef int width = _width(tree, s), height = _height(tree, s), size = width + height, i, j, c
    cdef const int* rows = tree.rows + tree.row_start[s]
    cdef double* own = x + <int64_t>tree.first[s] * columns
    cdef const double* row
    cdef const double* entries
    cdef int step = 1
    cdef double one = 1, minus = -1, value
    if <int64_t>width * size * columns < SMALL_PANEL:
        for c in range(columns):
            for j in range(width - 1, -1, -1):
                entries, value = panel + j * size, own[j * columns + c]
                for i in range(height):
                    value -= entries[width + i] * x[<int64_t>rows[i] * columns + c]
                for i in range(j + 1, width):
                    value -= entries[i] * own[i * columns + c]
                own[j * columns + c] = value / entries[j]
        return
    for i in range(height):
        row = x + <int64_t>rows[i] * columns
        for c in range(columns):
            below[<int64_t>i * columns + c] = row[c]
    if columns == 1:
        dgemv("T", &height, &width, &minus, panel + width, &size, below, &step, &one, own, &step)
        dtrsv("L", "T", "N", &width, panel, &size, own, &step)
    else:
        _gemm("N", "N", columns, width, height, -1, below, columns, panel + width, size, 1, own,
              columns)
        _divide_by_triangle("N", columns, width, panel, size, own, columns)


cdef inline bint _is_zero(const double* values, int64_t count) noexcept nogil:
    cdef int64_t i
    for i in range(count):
        if values[i] != 0:
            return False
    return True
