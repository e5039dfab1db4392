"""A sparse symmetric matrix by rows: searches, a renumbering, and its coarsening."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_MIN

from graphrecover.kernels.lanes cimport prefetch
from graphrecover.kernels.team cimport MOST_PARTS, STRETCH, Team, doubles, integers, raw

cdef enum:
    ROW_COST = 4  # a row takes about as long as so many entries
    LOOKAHEAD = 8  # rows, enough to hide the wait for memory
    FREE = -1
    ALONE = -2

include "aggregation.pxi"


cdef class Rows:
    """A Laplacian whose row i is `index` and `value` from `start[i]` to `stop[i]`.

    Rows lie in order, with gaps allowed, so that threads can write them without counting first.
    They need not be sorted, and the diagonal is never used. The caller vouches that the
    indices are in range. The rows are cut into parts of equal work, one for each thread that can
    have `grain` entries; or into so many `waves` of them, if every thread can.
    """

    def __init__(self, start, stop, index, value, Team team, Py_ssize_t grain, int waves=1):
        cdef Sparse* a = &self.at
        cdef Py_ssize_t work = 0, total
        cdef int i, part = 1
        self.start, self.stop, self.index, self.value = start, stop, index, value
        self.team, a.size = team, len(start)
        a.start, a.stop = integers(start, a.size), integers(stop, a.size)
        a.index, a.value = integers(index, len(index)), doubles(value, len(index))
        for i in range(a.size):
            self.entries += a.stop[i] - a.start[i]
        total = self.entries + <Py_ssize_t>ROW_COST * a.size
        a.parts = max(1, min(team.size, total // grain, a.size))
        if a.parts == team.size:
            a.parts *= max(1, min(waves, MOST_PARTS // a.parts))
        for i in range(1, a.parts + 1):
            a.first[i] = a.size
        for i in range(a.size):
            if part == a.parts:
                break
            work += a.stop[i] - a.start[i] + ROW_COST
            if work * a.parts >= total * part:
                a.first[part] = i + 1
                part += 1

    @property
    def size(self):
        return self.at.size

    @property
    def bounds(self):
        """Each part's first row, and then the size."""
        return [self.at.first[part] for part in range(self.at.parts + 1)]

    def ball(self, sources, int count):
        """The nodes by their hops from distinct `sources`: each with those, and its source's place.

        It ends with the front that makes `count` nodes, or once that front is two thirds of them.
        """
        cdef Sparse a = self.at
        cdef int i, j, k, inner = 0, reached = len(sources), done
        # An entry is written in any case and kept if it counts, so there is one to spare.
        found, seen = np.empty((3, a.size + 1), np.int32), np.zeros(a.size, np.uint8)
        found[0, :reached], found[1, :reached], found[2, :reached] = sources, 0, np.arange(reached)
        cdef int* order = integers(found, found.size)
        cdef int* hops = order + a.size + 1
        cdef int* source = hops + a.size + 1
        cdef unsigned char* is_seen = <unsigned char*>raw(seen)
        for i in range(reached):
            if not 0 <= order[i] < a.size or is_seen[order[i]]:
                raise IndexError("The sources must be distinct nodes.")
            is_seen[order[i]] = True
        with nogil:
            while inner < reached < count:
                done, inner = inner, reached
                for i in range(done, inner):
                    j = reached
                    for k in range(a.start[order[i]], a.stop[order[i]]):
                        order[reached] = a.index[k]
                        reached += 1 - is_seen[a.index[k]]
                        is_seen[a.index[k]] = True
                    for k in range(j, reached):
                        hops[k], source[k] = hops[i] + 1, source[i]
                    if reached >= count and reached // 3 >= inner:
                        break
        return found[:, :reached]

    def renumbered(self, int widest):
        """The reverse of the breadth-first order (George, 1971), and sorted CSR arrays in it.

        Returns None as soon as a front has over `widest` nodes. The pattern must be symmetric.
        """
        cdef int size = self.at.size
        order, place = np.empty(size, np.int32), np.full(size, FREE, np.int32)
        indptr, cursor = np.empty(size + 1, np.int32), np.empty(size, np.int32)
        indptr[size] = self.entries
        index, value = np.empty(self.entries, np.int32), np.empty(self.entries)
        cdef Sweep job = Sweep(
            integers(order, size), integers(place, size), integers(indptr, size + 1),
            integers(cursor, size), integers(index, self.entries), doubles(value, self.entries),
            0, 0, 0,
        )
        cdef bint narrow = True
        while narrow and job.done < size:  # in stretches, between which Ctrl-C is heard
            with nogil:
                narrow = _sweep(&self.at, &job, widest)
            PyErr_CheckSignals()
        return (order, value, index, indptr) if narrow else None

    def aggregates(self, double strength):
        """Each node's aggregate, and each part's first (Vaněk, Mandel and Brezina, 1996).

        An aggregate is a node with its neighbours, by edges of at least `strength` times the
        heaviest at either end, and lies within one part. A node with no edge is in none, and
        gets a number past the last.
        """
        cdef int part, parts = self.at.parts
        group, least = np.empty(self.at.size, np.int32), np.empty(self.at.size)
        cdef Grouping job
        job.least = doubles(least, self.at.size)
        job.a, job.group, job.strength = &self.at, integers(group, self.at.size), strength
        self.team.share(_aggregate, &job, parts)
        job.first[0] = 0
        for part in range(parts):
            job.first[part + 1] += job.first[part]
        self.team.share(_number, &job, parts)
        return group, [job.first[part] for part in range(parts + 1)]

    def contracted(self, group, bounds, double scale):
        """The arrays of the graph of `aggregates`, whose edges are `scale` times the sums."""
        cdef int part, parts = self.at.parts, count = bounds[parts]
        start, stop = np.empty(count, np.int32), np.empty(count, np.int32)
        index, value = np.empty_like(self.index), np.empty_like(self.value)
        head, following = np.full(count, FREE, np.int32), np.empty(self.at.size, np.int32)
        place = np.full((parts, count), FREE, np.int32)
        cdef Contraction job
        job.a, job.group, job.scale = &self.at, integers(group, self.at.size), scale
        job.start, job.stop = integers(start, count), integers(stop, count)
        job.index, job.value = integers(index, len(index)), doubles(value, len(index))
        job.head, job.following = integers(head, count), integers(following, self.at.size)
        job.place = integers(place, <Py_ssize_t>parts * count)
        for part in range(parts + 1):
            job.first[part] = bounds[part]
        self.team.share(_contract, &job, parts)
        # Closing the gaps keeps the next level's arrays, which are as long as these, short.
        indices, values, used = [index[:0]], [value[:0]], 0
        for part in range(parts):
            own = slice(bounds[part], bounds[part + 1])
            if own.start < own.stop:
                low, high = int(start[own.start]), int(stop[own.stop - 1])
                indices.append(index[low:high])
                values.append(value[low:high])
                start[own] += used - low
                stop[own] += used - low
                used += high - low
        return start, stop, np.concatenate(indices), np.concatenate(values)


cdef struct Sweep:
    int* order
    int* place
    int* indptr
    int* cursor  # the entry of each new row that was written last
    int* index
    double* value
    int done
    int reached
    int seed


cdef inline void _reach(const Sparse* a, Sweep* s, int node) noexcept nogil:
    cdef int row = a.size - 1 - s.reached
    s.order[row], s.place[node] = node, row
    s.cursor[row] = s.indptr[row + 1]
    s.indptr[row] = s.indptr[row + 1] - (a.stop[node] - a.start[node])
    s.reached += 1


cdef bint _sweep(const Sparse* a, Sweep* state, int widest) noexcept nogil:
    """Each row is written as a column, which by symmetry is the same and leaves the rows sorted."""
    cdef Sweep s = state[0]
    cdef Py_ssize_t k, work = 0
    cdef int node, ahead, row, column
    while s.done < a.size and work < STRETCH:
        if s.done == s.reached:
            while s.place[s.seed] != FREE:
                s.seed += 1
            _reach(a, &s, s.seed)
        if s.reached - s.done > widest:
            return False
        column = a.size - 1 - s.done
        if s.done + 2 * LOOKAHEAD < s.reached:
            ahead = s.order[column - 2 * LOOKAHEAD]
            prefetch(a.index + a.start[ahead])
            prefetch(a.index + a.stop[ahead])
            prefetch(a.value + a.start[ahead])
            prefetch(a.value + (<Py_ssize_t>a.start[ahead] + a.stop[ahead]) // 2)
            prefetch(a.value + a.stop[ahead])
            ahead = s.order[column - LOOKAHEAD]
            for k in range(a.start[ahead], a.stop[ahead]):
                prefetch(s.place + a.index[k])
                prefetch(a.start + a.index[k])
        node = s.order[column]
        for k in range(a.start[node], a.stop[node]):
            if s.place[a.index[k]] == FREE:
                _reach(a, &s, a.index[k])
            row = s.place[a.index[k]]
            if s.cursor[row] == s.indptr[row]:  # the pattern is not symmetric after all
                return False
            s.cursor[row] -= 1
            s.index[s.cursor[row]], s.value[s.cursor[row]] = column, a.value[k]
        work += a.stop[node] - a.start[node] + ROW_COST
        s.done += 1
    state[0] = s
    return True
