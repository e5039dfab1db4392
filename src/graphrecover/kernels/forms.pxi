# ‖L⁻¹b‖² for many sparse columns b. A column reaches only the supernodes on the paths from its
# entries to the root (Gilbert, 1994), so each front holds only the columns that reach it.

def sparse_forms(Supernodes factor, values, indptr, index, data, int columns):
    """The b form a CSR matrix with a row for each column of L, whose panels are `values`."""
    cdef const Tree* tree = &factor.tree
    cdef double* panels = doubles(values, factor.panel_entries)
    cdef const int* bounds = integers(indptr, factor.size + 1)
    cdef const int* column = integers(index, bounds[factor.size])
    cdef const double* entries = doubles(data, len(index))
    cdef double[::1] forms = np.zeros(columns)
    cdef int[::1] slot = np.full(columns, NONE, np.int32), active = np.empty(columns, np.int32)
    cdef const int[::1] theirs
    cdef const double[:, ::1] update
    cdef double[:, ::1] front
    cdef int s, child, i, k, first, width, size, count
    cdef const int* in_parent
    cdef dict passed = {}  # by supernode: its columns, and their update for its parent
    for s in range(tree.count):
        first, width, count, child = tree.first[s], _width(tree, s), 0, tree.child[s]
        for k in range(bounds[first], bounds[first + width]):
            count = _enrol(column[k], &slot[0], &active[0], count)
        children = []
        while child != NONE:
            if child in passed:
                children.append(child)
                theirs = passed[child][0]
                for k in range(len(theirs)):
                    count = _enrol(theirs[k], &slot[0], &active[0], count)
            child = tree.sibling[child]
        if count == 0:
            continue

        front = np.zeros((width + _height(tree, s), count))
        for i in range(width):
            for k in range(bounds[first + i], bounds[first + i + 1]):
                front[i, slot[column[k]]] += entries[k]
        for child in children:
            theirs, update = passed.pop(child)
            in_parent = tree.in_parent + tree.row_start[child]
            for i in range(update.shape[0]):
                for k in range(update.shape[1]):
                    front[in_parent[i], slot[theirs[k]]] += update[i, k]

        panel, x, size = panels + tree.panel_start[s], &front[0, 0], width + _height(tree, s)
        with nogil:
            _divide_by_triangle("T", count, width, panel, size, x, count)
            _gemm("N", "T", count, size - width, width, -1, x, count, panel + width, size, 1,
                  x + <int64_t>width * count, count)
        for i in range(width):
            for k in range(count):
                forms[active[k]] += front[i, k] * front[i, k]
        for k in range(count):
            slot[active[k]] = NONE
        if _height(tree, s):
            passed[s] = active[:count].copy(), front[width:]
        PyErr_CheckSignals()
    return np.asarray(forms)


cdef inline int _enrol(int column, int* slot, int* active, int count) noexcept nogil:
    """Give a column the next slot in the front, unless it has one. Returns the slots in use."""
    if slot[column] != NONE:
        return count
    slot[column], active[count] = count, column
    return count + 1
