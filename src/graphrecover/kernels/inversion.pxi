# One front of the selected inversion (Takahashi, Fagan and Chen, 1973), which goes from the roots
# down. The update matrix holds the inverse Z at the rows below the supernode. For some columns J of
# the panel, from the last, with R the rows below them and Y = L_RJ·L_JJ⁻¹:
#
#     Z_RJ = −Z_RR·Y            Z_JJ = (L_JJ·L_JJᵀ)⁻¹ − YᵀZ_RJ

cdef enum:
    INVERSE_BLOCK = 96  # columns: enough for BLAS to reach its speed


cdef void _invert_front(Front* f) noexcept nogil:
    cdef int j, blocks = (f.width + INVERSE_BLOCK - 1) // INVERSE_BLOCK
    if 2.0 * f.width * f.size * f.size < SMALL_FRONT:
        for j in range(f.width - 1, -1, -1):
            _invert_column(f, j)
    else:
        for j in range(blocks, 0, -1):
            f.left, f.right = <int64_t>(j - 1) * f.width // blocks, <int64_t>j * f.width // blocks
            if not f.job.is_stopped:
                _invert_block(f)
    _run(f, _give_children, 0, f.size, MOVE * f.size, -MOVE)


cdef void _invert_column(Front* f, int j) noexcept nogil:
    cdef double* own = _column(f, j)
    cdef double* y = f.scratch
    cdef const double* z
    cdef double total, scale = 1 / own[j]
    cdef int i, k
    for i in range(j + 1, f.size):
        y[i], own[i] = own[i] * scale, 0
    own[j] = scale * scale
    for k in range(j + 1, f.size):
        z = _column(f, k)
        total = z[k] * y[k] - own[k]
        for i in range(k + 1, f.size):
            total += z[i] * y[i]
            own[i] -= z[i] * y[k]
        own[k] = -total
        own[j] += y[k] * total


cdef void _invert_block(Front* f) noexcept nogil:
    cdef int status, width = f.right - f.left, below = f.size - f.right
    cdef double* square = f.panel + <int64_t>f.left * (f.size + 1)
    cdef int j
    dtrtri("L", "N", &width, square, &f.size, &status)
    if below:
        _run(f, _form_multipliers, 0, below, width * (width + MOVE), 0)
        _run(f, _invert_rows, 0, below, 2.0 * below * width, 0)
    dlauum("L", &width, square, &f.size, &status)
    for j in range(1, width):  # the product below reads the whole square
        memset(square + <int64_t>j * f.size, 0, j * sizeof(double))
    if below:
        _run(f, _invert_square, 0, width, 2.0 * below * width, 0)


cdef void _form_multipliers(Front* f, int begin, int end) noexcept nogil:
    """Rows of Y go to the scratch, and leave zeros in the panel."""
    cdef int j, rows = end - begin, width = f.right - f.left, below = f.size - f.right
    cdef double* square = f.panel + <int64_t>f.left * (f.size + 1)
    cdef double* column
    cdef double one = 1
    for j in range(width):
        column = square + <int64_t>j * f.size + width + begin
        memcpy(f.scratch + <int64_t>j * below + begin, column, rows * sizeof(double))
        memset(column, 0, rows * sizeof(double))
    dtrmm("R", "L", "N", "N", &rows, &width, &one, square, &f.size, f.scratch + begin, &below)


cdef void _invert_rows(Front* f, int begin, int end) noexcept nogil:
    """Rows of Z_RJ. Z_RR is the rest of the panel, and then the update matrix."""
    cdef int width = f.right - f.left, below = f.size - f.right, rest = f.width - f.right
    cdef double* found = f.panel + <int64_t>f.left * f.size + f.right
    if rest:
        _subtract_symmetric_product(
            found, f.size, f.panel + <int64_t>f.right * (f.size + 1), f.size, below, rest,
            f.scratch, below, width, begin, end,
        )
    if end > rest:
        _subtract_symmetric_product(
            found + rest, f.size, f.update, f.height, f.height, f.height, f.scratch + rest, below,
            width, max(begin - rest, 0), end - rest,
        )


cdef void _invert_square(Front* f, int begin, int end) noexcept nogil:
    cdef int width = f.right - f.left, below = f.size - f.right
    cdef double* columns = f.panel + <int64_t>(f.left + begin) * f.size + f.left
    _gemm("T", "N", width, end - begin, below, -1, f.scratch, below, columns + width, f.size, 1,
          columns, f.size)


cdef void _give_children(Front* f, int begin, int end) noexcept nogil:
    """Copy the inverse from some columns of the front to the children's update matrices."""
    cdef const Tree* tree = f.job.tree
    cdef const int* place
    cdef const double* column
    cdef double* target
    cdef int i, j, height, child = tree.child[f.supernode]
    while child != NONE:
        place, height = tree.in_parent + tree.row_start[child], _height(tree, child)
        for j in range(height):
            if begin <= place[j] < end:
                target = f.job.stack + tree.update_start[child] + <int64_t>j * height
                column = _column(f, place[j])
                for i in range(j, height):
                    target[i] = column[place[i]]
        child = tree.sibling[child]
