"""A sparse symmetric matrix by rows: searches, a renumbering, and its coarsening."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_MIN

from graphrecover.kernels.lanes cimport prefetch
from graphrecover.kernels.team cimport MOST_PARTS, Team, doubles, integers, raw

cdef enum:
    ROW_COST = 4  # a row takes about as long as so many entries
    LOOKAHEAD = 8  # rows, enough to hide the wait for memory
    LISTEN = 65536  # rows between looks for Ctrl-C
    FREE = -1
    ALONE = -2

include "aggregation.pxi"


cdef class Rows:
    """A Laplacian as the arrays of a CSR matrix, whose indices the caller vouches for.

    Rows need not be sorted, and the diagonal is never used. They are cut into parts of equal work,
    one for each thread that can have `grain` entries; or into so many `waves` of them, if every
    thread can.
    """

    def __init__(self, start, index, value, Team team, Py_ssize_t grain, int waves=1):
        cdef Sparse* a = &self.at
        cdef Py_ssize_t i = 0, part, total
        self.start, self.index, self.value, self.team = start, index, value, team
        a.size, a.start = len(start) - 1, integers(start, len(start))
        a.index, a.value = integers(index, len(index)), doubles(value, len(index))
        self.size, self.entries = a.size, a.start[a.size]
        total = self.entries + <Py_ssize_t>ROW_COST * a.size
        a.parts = max(1, min(team.size, total // grain, a.size))
        if a.parts == team.size:
            a.parts *= max(1, min(waves, MOST_PARTS // a.parts))
        for part in range(1, a.parts):
            while (a.start[i] + ROW_COST * i) * a.parts < total * part:
                i += 1
            a.first[part] = i
        a.first[a.parts] = a.size

    @property
    def bounds(self):
        """Each part's first row, and then the size."""
        return [self.at.first[part] for part in range(self.at.parts + 1)]

    def ball(self, sources, int count):
        """The nodes by their hops from distinct `sources`: each with those, and its source's place.

        It ends with the front that makes `count` nodes, or once that front is two thirds of them.
        """
        cdef int i, size = self.size, depth = 0, reached = len(sources)
        found, seen = np.empty((3, size + 1), np.int32), np.zeros(size, np.uint8)
        found[0, :reached], found[1, :reached], found[2, :reached] = sources, 0, np.arange(reached)
        cdef int* order = integers(found, found.size)
        cdef Search s = Search(order, order + 2 * (size + 1), <unsigned char*>raw(seen), 0, reached)
        for i in range(reached):
            if not 0 <= order[i] < size or s.is_seen[order[i]]:
                raise IndexError("The sources must be distinct nodes.")
            s.is_seen[order[i]] = True
        with nogil:
            while s.done < s.reached < count:
                reached, depth = s.reached, depth + 1
                _advance(self.at, &s, max(count, 3 * <Py_ssize_t>reached))
                for i in range(reached, s.reached):
                    order[size + 1 + i] = depth
        return found[:, :s.reached]

    def renumbered(self, int widest):
        """The reverse of the breadth-first order (George, 1971), and sorted CSR arrays in it.

        Returns None as soon as a front has over `widest` nodes, or if the pattern is not symmetric.
        """
        cdef int size = self.size, seed = 0
        found, seen = np.zeros((2, size + 1), np.int32), np.zeros(size, np.uint8)
        cdef int* nodes = integers(found, found.size)
        cdef Search s = Search(nodes, nodes + size + 1, <unsigned char*>raw(seen), 0, 0)
        with nogil:
            while s.reached < size and s.reached - s.done <= widest:
                if s.done == s.reached:
                    while s.is_seen[seed]:
                        seed += 1
                    s.order[s.reached], s.is_seen[seed], s.reached = seed, True, s.reached + 1
                _advance(self.at, &s, <Py_ssize_t>s.reached + widest + 1)
        if s.reached - s.done > widest:
            return None
        order, start = found[0, :size][::-1].copy(), np.empty(size + 1, np.int32)
        index, value = np.empty_like(self.index), np.empty_like(self.value)
        is_symmetric = _permute(
            self.at, integers(order, size), s.source, integers(start, size + 1),
            integers(index, self.entries), doubles(value, self.entries),
        )
        return (order, value, index, start) if is_symmetric else None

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
        lengths = np.zeros(count + 1, np.int32)
        index, value = np.empty_like(self.index), np.empty_like(self.value)
        head, following = np.full(count, FREE, np.int32), np.empty(self.size, np.int32)
        place = np.full((parts, count), FREE, np.int32)
        cdef Contraction job
        job.a, job.group, job.scale = &self.at, integers(group, self.size), scale
        job.index, job.value = integers(index, len(index)), doubles(value, len(index))
        job.head, job.following = integers(head, count), integers(following, self.size)
        job.place, job.length = integers(place, place.size), integers(lengths, count + 1) + 1
        for part in range(parts + 1):
            job.first[part] = bounds[part]
        self.team.share(_contract, &job, parts)
        start, own = np.cumsum(lengths, dtype=np.int32), []
        for part in range(parts):  # each wrote where its finer rows begin
            begin = self.at.start[self.at.first[part]]
            own.append(slice(begin, begin + start[bounds[part + 1]] - start[bounds[part]]))
        return start, *[np.concatenate([each[run] for run in own]) for each in (index, value)]


cdef struct Search:  # breadth first. Its lists have one place to spare
    int* order
    int* source  # which each place in the order inherits
    unsigned char* is_seen
    int done, reached


cdef inline int _approach(Sparse* a, const int* order, Py_ssize_t i, int known) except -1 nogil:
    """Fetch the rows that come after the ith of an order, and now and then look for Ctrl-C."""
    if i + 2 * LOOKAHEAD < known:
        prefetch(a.start + order[i + 2 * LOOKAHEAD])
        prefetch(a.index + a.start[order[i + LOOKAHEAD]])
        prefetch(a.index + a.start[order[i + LOOKAHEAD] + 1])
    if i % LISTEN == LISTEN - 1:
        with gil:
            PyErr_CheckSignals()
    return 0


cdef int _advance(Sparse a, Search* state, Py_ssize_t enough) except -1 nogil:
    """Go on to the next front, or only until `enough` nodes have been reached."""
    cdef Search s = state[0]
    cdef Py_ssize_t i = s.done, reached = s.reached, k
    cdef int node, source
    while i < s.reached and reached < enough:
        _approach(&a, s.order, i, reached)
        source = s.source[i]
        for k in range(a.start[s.order[i]], a.start[s.order[i] + 1]):
            node = a.index[k]  # written in any case, and kept if it is new
            s.order[reached], s.source[reached] = node, source
            reached += 1 - s.is_seen[node]
            s.is_seen[node] = True
        i += 1
    state.done, state.reached = i, reached
    return 0


cdef bint _permute(
    Sparse a, const int* order, int* cursor, int* start, int* index, double* value
) except -1:
    """Each row is written as a column, which by symmetry is the same and leaves the rows sorted."""
    cdef Py_ssize_t i, k, at
    with nogil:
        start[0] = 0
        for i in range(a.size):
            cursor[order[i]] = start[i]
            start[i + 1] = start[i] + a.start[order[i] + 1] - a.start[order[i]]
        for i in range(a.size):
            _approach(&a, order, i, a.size)
            if i + LOOKAHEAD < a.size:
                prefetch(a.value + a.start[order[i + LOOKAHEAD]])
                prefetch(a.value + a.start[order[i + LOOKAHEAD] + 1])
                for k in range(a.start[order[i + 2]], a.start[order[i + 2] + 1]):
                    prefetch(index + cursor[a.index[k]])
                    prefetch(value + cursor[a.index[k]])
            for k in range(a.start[order[i]], a.start[order[i] + 1]):
                at = cursor[a.index[k]]
                if at == start[a.size]:
                    return False
                index[at], value[at], cursor[a.index[k]] = i, a.value[k], at + 1
        for i in range(a.size):
            if cursor[order[i]] != start[i + 1]:
                return False
    return True
