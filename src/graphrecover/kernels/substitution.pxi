# One supernode of a solve with L or with Lᵀ. The block X is in C order, so BLAS sees Xᵀ.
# Our own loops take a fixed number of X's columns and of L's at once, which then stay in registers.

# With fewer columns in the block, or fewer entries in the supernode's own rows of it, BLAS spends
# more on copying than it gains.
cdef enum:
    BLAS_COLUMNS = 8
    BLAS_ENTRIES = 300

cdef struct Three:
    double at[3]

ctypedef fused run:  # of L's columns
    One
    Two
    Three
    Four

cdef struct Solve:
    const Tree* tree
    double* panels
    double* x
    double* below  # room for a supernode's rows of X
    int64_t columns
    bint is_forward
    int done  # supernodes

cdef struct Panel:
    double* entries
    const int* rows  # those below its own
    int64_t first, width, height
    int64_t columns  # of the block
    bint is_forward


cdef widest_lanes _substitute_block(Solve* job) noexcept nogil:
    if job.columns == 2:
        _either_way(job, 2)
    else:
        _either_way(job, job.columns)


cdef scalar _substitute_vector(Solve* job) noexcept nogil:
    _either_way(job, 1)


cdef inline void _either_way(Solve* job, int64_t columns) noexcept nogil:
    if job.is_forward:  # constants let the compiler make a loop for each case
        _supernodes(job, columns, True)
    else:
        _supernodes(job, columns, False)


cdef inline void _supernodes(Solve* job, int64_t columns, bint is_forward) noexcept nogil:
    """Go on until it is time to look for Ctrl-C."""
    cdef Tree tree = job.tree[0]
    cdef double* x = job.x
    cdef int64_t c, left = <int64_t>(STRETCH / (MOVE + 2 * columns)), done = job.done, s
    cdef Panel p
    while done < tree.count and left > 0:
        s, done = done if is_forward else tree.count - 1 - done, done + 1
        p = Panel(
            job.panels + tree.panel_start[s], tree.rows + tree.row_start[s], tree.first[s],
            _width(&tree, s), _height(&tree, s), columns, is_forward,
        )
        if is_forward and _is_zero(x + p.first * columns, p.width * columns):
            continue
        left -= p.width * (p.width + p.height)
        if columns >= BLAS_COLUMNS and p.width * columns >= BLAS_ENTRIES:
            _by_blas(p, x, job.below)
            continue
        for c in range(0, columns - 3, 4):
            _in_lanes(p, <Four*>(x + c))
        if columns & 2:
            _in_lanes(p, <Two*>(x + columns - columns % 4))
        if columns & 1:
            _in_lanes(p, <One*>(x + columns - 1))
    job.done = done


cdef inline bint _is_zero(const double* x, int64_t count) noexcept nogil:
    cdef int64_t i = 0
    while i < count and x[i] == 0:
        i += 1
    return i == count


cdef inline void _in_lanes(Panel p, lanes* x) noexcept nogil:
    cdef int64_t done = 0
    while done + 4 <= p.width:
        _step(p, x, done, <Four*>NULL)
        done += 4
    if p.width - done == 3:
        _step(p, x, done, <Three*>NULL)
    elif p.width - done == 2:
        _step(p, x, done, <Two*>NULL)
    elif p.width - done == 1:
        _step(p, x, done, <One*>NULL)


cdef inline void _step(Panel p, lanes* x, int64_t done, run* _) noexcept nogil:
    """The next run of the panel's columns, once so many are `done`."""
    cdef int64_t count = sizeof(run) // sizeof(double), width = p.width, i, k
    cdef int64_t j = done if p.is_forward else width - done - count
    cdef int64_t size = width + p.height, stride = p.columns
    cdef const double* entries = p.entries + j * size
    cdef lanes* own = _row(x, p.first * stride)
    cdef lanes solved
    cdef lanes[4] kept  # forward, minus the run's solution; backward, what is left of it
    if p.is_forward:
        for k in range(count):
            kept[k] = _row(own, (j + k) * stride)[0]
            for i in range(k):
                kept[k] = plus(kept[k], entries[i * size + j + k], kept[i])
            kept[k] = times(-1 / entries[k * size + j + k], kept[k])
            _row(own, (j + k) * stride)[0] = times(-1, kept[k])
        for i in range(j + count, width):
            _push(_row(own, i * stride), entries + i, size, kept, count)
        for i in range(p.height):
            _push(_row(x, p.rows[i] * stride), entries + width + i, size, kept, count)
        return
    for k in range(count):
        kept[k] = _row(own, (j + k) * stride)[0]
    for i in range(p.height - 1, -1, -1):  # the rows that were solved last are read last
        _pull(_row(x, p.rows[i] * stride)[0], entries + width + i, size, kept, count)
    for i in range(width - 1, j + count - 1, -1):
        _pull(_row(own, i * stride)[0], entries + i, size, kept, count)
    for k in range(count - 1, -1, -1):
        _row(own, (j + k) * stride)[0] = solved = times(1 / entries[k * size + j + k], kept[k])
        _pull(solved, entries + j + k, size, kept, k)


cdef inline lanes* _row(lanes* x, int64_t offset) noexcept nogil:
    return <lanes*>(<double*>x + offset)


cdef inline void _push(
    lanes* row, const double* entries, int64_t size, lanes* kept, int count
) noexcept nogil:
    cdef lanes total = row[0]
    cdef int k
    for k in range(count):
        total = plus(total, entries[k * size], kept[k])
    row[0] = total


cdef inline void _pull(
    lanes row, const double* entries, int64_t size, lanes* kept, int count
) noexcept nogil:
    cdef int k
    for k in range(count):
        kept[k] = plus(kept[k], -entries[k * size], row)


cdef void _by_blas(Panel p, double* x, double* below) noexcept nogil:
    cdef int width = p.width, height = p.height, size = width + height, columns = p.columns, i
    cdef double* own = x + p.first * p.columns
    cdef double* rest = p.entries + width
    for i in range(height):
        memcpy(below + i * p.columns, x + p.rows[i] * p.columns, columns * sizeof(double))
    if p.is_forward:
        _divide_by_triangle("T", columns, width, p.entries, size, own, columns)
        _gemm("N", "T", columns, height, width, -1, own, columns, rest, size, 1, below, columns)
        for i in range(height):
            memcpy(x + p.rows[i] * p.columns, below + i * p.columns, columns * sizeof(double))
    else:
        _gemm("N", "N", columns, width, height, -1, below, columns, rest, size, 1, own, columns)
        _divide_by_triangle("N", columns, width, p.entries, size, own, columns)
