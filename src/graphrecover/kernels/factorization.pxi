# One front of the factorization: assemble it, factor the panel, and update the rest.

cdef enum:
    SMALL_FRONT = 3000  # its width times its size squared, below which BLAS costs more to call
    NARROW = 16  # columns. BLAS solves with a triangle far more slowly than it multiplies
    CACHED = 16384  # entries that are assembled at once, so that they stay in the cache


cdef void _factor_front(Front* f) noexcept nogil:
    cdef int j
    _run(f, _assemble, 0, f.size, MOVE * f.size, -MOVE)
    if <double>f.width * f.size * f.size < SMALL_FRONT:
        _factor_columns(f, 0, f.width, f.size)
        for j in range(f.height):
            _subtract_columns(
                f.update + j * (f.height + 1), f.height - j, f.panel + f.width + j, f.size, f.width
            )
    else:
        _factor_panel(f, 0, f.width)
        _run(f, _form_update, 0, f.height, 0, 2.0 * f.width)


cdef void _assemble(Front* f, int begin, int end) noexcept nogil:
    """Some columns of the front: the matrix's entries plus the children's update matrices."""
    cdef const Tree* tree = f.job.tree
    cdef double* column
    cdef const int* entry_start = tree.entry_start + tree.first[f.supernode]
    cdef int j, e, stop
    while begin < end:
        stop = min(end, begin + NARROW + CACHED // (f.size - begin))
        for j in range(begin, stop):
            memset(_column(f, j) + j, 0, (f.size - j) * sizeof(double))
        for j in range(begin, min(stop, f.width)):
            column = _column(f, j)
            for e in range(entry_start[j], entry_start[j + 1]):
                column[tree.in_front[e]] = f.job.entries[e]
        _add_children(f, begin, stop)
        begin = stop


cdef inline double* _column(Front* f, int j) noexcept nogil:
    """Column j of the front, to be indexed by the front's rows from j on."""
    if j < f.width:
        return f.panel + <int64_t>j * f.size
    return f.update + <int64_t>(j - f.width) * f.height - f.width


cdef void _add_children(Front* f, int begin, int end) noexcept nogil:
    cdef const Tree* tree = f.job.tree
    cdef const int* place
    cdef const double* source
    cdef int j, height, child = tree.child[f.supernode]
    while child != NONE:
        place, height = tree.in_parent + tree.row_start[child], _height(tree, child)
        for j in range(height):
            if begin <= place[j] < end:
                source = f.job.stack + tree.update_start[child] + <int64_t>j * height
                _scatter_add(_column(f, place[j]), place + j, source + j, height - j)
        child = tree.sibling[child]


cdef inline void _scatter_add(
    double* target, const int* place, const double* source, int count
) noexcept nogil:
    """In fours from the end, since most fours go to adjoining places and need only one look-up."""
    cdef double* run
    cdef double w, x, y, z
    cdef int i
    for i in range(count % 4):
        target[place[i]] += source[i]
    for i in range(count % 4, count, 4):
        w, x, y, z = source[i], source[i + 1], source[i + 2], source[i + 3]
        if place[i + 3] == place[i] + 3:
            run = target + place[i]
            run[0], run[1], run[2], run[3] = run[0] + w, run[1] + x, run[2] + y, run[3] + z
        else:
            target[place[i]] += w
            target[place[i + 1]] += x
            target[place[i + 2]] += y
            target[place[i + 3]] += z


cdef void _factor_panel(Front* f, int left, int right) noexcept nogil:
    """Factor some columns, which those to their left have updated, by halves (Gustavson, 1997)."""
    cdef int width = right - left, middle = left + (width + NARROW) // (2 * NARROW) * NARROW
    if f.job.is_stopped:
        return
    if width <= NARROW:
        _factor_columns(f, left, right, right)
        f.left, f.right = left, right
        _run(f, _solve_rows, right, f.size, 4 * width * width, 0)
        return
    _factor_panel(f, left, middle)
    f.left, f.middle, f.right = left, middle, right
    if 2 * (right - middle) > f.size - middle:  # the trapezoid is mostly triangle
        _run(f, _update_panel, 0, right - middle, 0, 2.0 * (middle - left))
        _run(f, _update_panel, right - middle, f.size - middle, width * (width / 2.0), 0)
    else:
        _run(f, _update_panel, 0, f.size - middle, width * (width / 2.0), 0)
    _factor_panel(f, middle, right)


cdef void _factor_columns(Front* f, int left, int right, int end) noexcept nogil:
    """The same column by column, down to the row before `end`."""
    cdef double* column
    cdef double scale
    cdef int i, j
    for j in range(left, right):
        column = f.panel + <int64_t>j * f.size + j
        _subtract_columns(column, end - j, f.panel + <int64_t>left * f.size + j, f.size, j - left)
        if not 0 < column[0] < INFINITY:
            f.job.is_stopped = f.job.is_indefinite = True
            return
        column[0] = sqrt(column[0])
        scale = 1 / column[0]
        for i in range(1, end - j):
            column[i] *= scale


cdef void _solve_rows(Front* f, int begin, int end) noexcept nogil:
    cdef double* columns = f.panel + <int64_t>f.left * f.size
    _divide_by_triangle(
        "T", end - begin, f.right - f.left, columns + f.left, f.size, columns + begin, f.size
    )


cdef void _update_panel(Front* f, int begin, int end) noexcept nogil:
    _subtract_gram(
        f.panel + <int64_t>f.middle * (f.size + 1), f.size, f.right - f.middle,
        f.panel + <int64_t>f.left * f.size + f.middle, f.size, f.middle - f.left, begin, end,
    )


cdef void _form_update(Front* f, int begin, int end) noexcept nogil:
    _subtract_gram(f.update, f.height, f.height, f.panel + f.width, f.size, f.width, begin, end)
