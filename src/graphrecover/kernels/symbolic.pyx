"""The structure of a Cholesky factor, from the matrix's pattern and an order. No arithmetic.

The pattern is in CSR form, and has passed `is_symmetric`. `order` lists the nodes as they are
eliminated. A *supernode* is a run of columns that are stored with the same rows below them.
"""

import numpy as np

from libc.stdint cimport int64_t, uint64_t

cdef enum:
    NONE = -1


def is_symmetric(const int[::1] indptr, const int[::1] index):
    """Whether a pattern is valid, has no repeats, and has the checksum of its mirror image."""
    cdef int size = indptr.shape[0] - 1, i, j, e
    if size < 1 or indptr[0] != 0 or indptr[size] != index.shape[0] or np.diff(indptr).min() < 0:
        return False
    cdef int[::1] latest = np.full(size, NONE, np.int32)
    cdef uint64_t balance = 0
    for i in range(size):
        for e in range(indptr[i], indptr[i + 1]):
            j = index[e]
            if not 0 <= j < size or latest[j] == i:
                return False
            latest[j] = i
            balance += _mixed(i, j) - _mixed(j, i)
    return balance == 0


cdef inline uint64_t _mixed(uint64_t row, uint64_t column) noexcept nogil:
    cdef uint64_t bits = (row << 32 | column) * 0x9E3779B97F4A7C15ULL
    return (bits ^ bits >> 32) * 0xD6E8FEB86659FD93ULL


cdef _inverse(order):
    place = np.empty(len(order), np.int32)
    place[order] = np.arange(len(order), dtype=np.int32)
    return place


def elimination_tree(const int[::1] indptr, const int[::1] index, const int[::1] order):
    """An equivalent order in which each subtree is a run, and each column's parent and height.

    The tree is found as by Liu (1990).
    """
    cdef int size = order.shape[0], i, j, e, above, roots = size
    cdef const int[::1] place = _inverse(np.asarray(order))
    cdef int[::1] parent = np.full(size, NONE, np.int32), ancestor = np.empty(size, np.int32)
    cdef int[::1] count = np.ones(size, np.int32), new = np.empty(size, np.int32)
    cdef int[::1] new_order = np.empty(size, np.int32), new_parent = np.empty(size, np.int32)
    with nogil:
        for i in range(size):
            ancestor[i] = i
            for e in range(indptr[order[i]], indptr[order[i] + 1]):
                j = place[index[e]]
                while j < i:  # climb to the root of j's subtree so far, and shorten the way
                    above, ancestor[j] = ancestor[j], i
                    if above == j:
                        parent[j] = i
                        count[i] += count[j]
                        break
                    j = above
        # From the roots down, each subtree takes the end of what its parent's run has left.
        for j in range(size - 1, -1, -1):
            if parent[j] == NONE:
                new[j] = roots - 1
                roots -= count[j]
            else:
                new[j] = ancestor[parent[j]] - 1
                ancestor[parent[j]] -= count[j]
            ancestor[j] = new[j]
            new_order[new[j]] = order[j]
            new_parent[new[j]] = NONE if parent[j] == NONE else new[parent[j]]
    height = _heights(indptr, index, new_order, new_parent)
    return np.asarray(new_order), np.asarray(new_parent), height


cdef _heights(const int[::1] indptr, const int[::1] index, int[::1] order, int[::1] parent):
    """How many entries each column has below the diagonal (Gilbert, Ng and Peyton, 1994).

    Row i of the factor is the union of the tree's paths from its entries up to i. So each entry
    counts one, less one where its path meets that of the entry before, and subtrees are summed.
    """
    cdef int size = order.shape[0], i, j, e, meeting
    cdef const int[::1] place = _inverse(np.asarray(order))
    cdef int[::1] height = np.zeros(size, np.int32)
    cdef int[::1] latest = np.arange(size, dtype=np.int32), top = np.arange(size, dtype=np.int32)
    with nogil:
        for j in range(size):
            for e in range(indptr[order[j]], indptr[order[j] + 1]):
                i = place[index[e]]
                if i > j:
                    meeting, latest[i] = latest[i], j
                    while top[meeting] != meeting:
                        top[meeting] = top[top[meeting]]
                        meeting = top[meeting]
                    height[j] += 1
                    height[meeting] -= 1
            if parent[j] != NONE:
                top[j] = parent[j]
                height[parent[j]] += height[j]
    return np.asarray(height)


def amalgamate(const int[::1] order, const int[::1] parent, const int[::1] height, costs):
    """Supernodes, each of which joins its parent if the zeros cost less than a front of its own.

    The four `costs` are in any one unit (Ashcraft and Grimes, 1989). Returns the new order; and
    each supernode's width, height and parent.
    """
    cdef int size = order.shape[0], j, above, count = 0, column = 0
    cdef int[::1] width = np.ones(size, np.int32), group = np.empty(size, np.int32)
    cdef int[::1] tops = np.empty(size, np.int32), cursor = np.empty(size, np.int32)
    cdef int[::1] new_order = np.empty(size, np.int32)
    cdef double rows, zeros, saved, per_front, per_update, per_entry, per_operation
    per_front, per_update, per_entry, per_operation = costs
    with nogil:
        for j in range(size):
            above = parent[j]
            if above != NONE:
                rows = width[above] + height[above]
                zeros = width[j] * (rows - height[j])
                saved = per_front + per_update * height[j] * height[j] / 2
                if zeros * (per_entry + per_operation * (rows + height[j] + width[j])) <= saved:
                    width[above] += width[j]
                    group[j] = NONE
                    continue
            group[j], tops[count] = count, j
            column += width[j]
            cursor[count] = column
            count += 1
        for j in range(size - 1, -1, -1):
            if group[j] == NONE:
                group[j] = group[parent[j]]
            cursor[group[j]] -= 1
            new_order[cursor[group[j]]] = order[j]
    last = np.asarray(tops)[:count]
    parents = np.asarray(parent)[last]
    parents = np.where(parents == NONE, parents, np.asarray(group)[parents])
    return np.asarray(new_order), np.asarray(width)[last], np.asarray(height)[last], parents


def front_rows(
    const int[::1] indptr, const int[::1] index, const int[::1] order, const int[::1] first,
    const int[::1] parent, const int64_t[::1] row_start,
):
    """The rows below each supernode, ascending; and the place of each in the parent's front.

    `first` has each supernode's first column, and `row_start` its first place in the rows. Also
    returns the matrix's lower triangle by columns: where each column starts; and for each entry,
    its place in `index` and its row's place in the front.
    """
    cdef int size = order.shape[0], count = parent.shape[0], i, j, e, s, own, width, kept = 0
    cdef int64_t k
    cdef const int[::1] place = _inverse(np.asarray(order))
    cdef int[::1] supernode = np.repeat(np.arange(count, dtype=np.int32), np.diff(first))
    cdef int[::1] rows = np.empty(row_start[count], np.int32)
    cdef int[::1] in_parent = np.empty(row_start[count], np.int32)
    cdef int[::1] latest = np.full(count, NONE, np.int32), filled = np.zeros(count, np.int32)
    cdef int[::1] local = np.empty(size, np.int32), entry_start = np.zeros(size + 1, np.int32)
    cdef int[::1] source = np.empty(index.shape[0] // 2 + size + 1, np.int32)
    cdef int[::1] in_front = np.empty(source.shape[0], np.int32)
    with nogil:
        for i in range(size):  # row i is in each supernode on the way up from one of its entries
            own = supernode[i]
            latest[own] = i
            for e in range(indptr[order[i]], indptr[order[i] + 1]):
                j = place[index[e]]
                source[kept], in_front[kept] = e, j
                kept += j >= i
                s = supernode[min(j, i)]
                while latest[s] != i:
                    k, latest[s] = row_start[s] + filled[s], i
                    filled[s] += 1
                    rows[k], s = i, parent[s]
                    if s == own:
                        in_parent[k] = i - first[s]
                    else:
                        in_parent[k] = first[s + 1] - first[s] + filled[s] - (latest[s] == i)
            entry_start[i + 1] = kept
        for s in range(count):
            width = first[s + 1] - first[s]
            for j in range(width):
                local[first[s] + j] = j
            for k in range(row_start[s], row_start[s + 1]):
                local[rows[k]] = width + k - row_start[s]
            for e in range(entry_start[first[s]], entry_start[first[s + 1]]):
                in_front[e] = local[in_front[e]]
    lower = np.asarray(entry_start), np.asarray(source)[:kept], np.asarray(in_front)[:kept]
    return np.asarray(rows), np.asarray(in_parent), *lower


def subtree_starts(const int[::1] parent):
    """The first supernode of each one's subtree."""
    cdef int[::1] start = np.arange(parent.shape[0], dtype=np.int32)
    cdef int s
    for s in range(parent.shape[0]):
        if parent[s] != NONE:
            start[parent[s]] = min(start[parent[s]], start[s])
    return np.asarray(start)


def stack_places(const int[::1] parent, const int[::1] height, const int[::1] owner, int owners):
    """Where each supernode's update matrix lies until its parent is done, and the room for all.

    Each owner has two stacks, for odd and even depths, so a front is never written over its
    children. The inversion, which goes the other way, can use the same places.
    """
    cdef int count = parent.shape[0], s
    cdef int[::1] stack = np.empty(count, np.int32)
    cdef int64_t[::1] place = np.empty(count, np.int64), freed = np.zeros(count, np.int64)
    cdef int64_t[::1] top = np.zeros(2 * owners, np.int64), peak = np.zeros(2 * owners, np.int64)
    cdef int64_t room
    for s in range(count - 1, -1, -1):
        stack[s] = 2 * owner[s] + (parent[s] != NONE and stack[parent[s]] % 2 == 0)
    for s in range(count):
        room = <int64_t>height[s] * height[s]
        place[s] = top[stack[s]]
        top[stack[s]] += room
        top[stack[s] ^ 1] -= freed[s]
        peak[stack[s]] = max(peak[stack[s]], top[stack[s]])
        if parent[s] != NONE and owner[parent[s]] == owner[s]:
            freed[parent[s]] += room
    ends = np.cumsum(peak)
    return np.asarray(place) + (ends - peak)[np.asarray(stack)], int(ends[2 * owners - 1])
