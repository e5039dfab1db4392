"""Gaussian elimination on a graph: exact at low degrees, and sampled above.

The matrix is a Laplacian plus a diagonal `surplus`. The two are kept apart, so that no pivot needs
a subtraction and weights of any scale keep their digits. A pivot's clique is replaced by a random
tree with the same expectation (Gao, Kyng and Spielman, 2023).
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_MIN
from libc.stdint cimport uint64_t
from libc.stdlib cimport qsort
from libc.string cimport memcpy

from graphrecover.kernels.lanes cimport Four, One, Two, lanes, plus, times
from graphrecover.kernels.rows cimport Rows, Sparse
from graphrecover.kernels.team cimport MOST_PARTS, STRETCH, Task, Team, doubles, integers, raw

include "pivots.pxi"


cdef class Elimination:
    """Eliminates the nodes of `rows` sweep by sweep, never those listed in `kept`.

    At first each part eliminates, on its own thread, the nodes that have no edge to another part.
    After `join` one more part takes all that are left.
    """

    cdef Graph graph
    cdef Team team
    cdef int size, parts
    cdef Py_ssize_t degree  # the mean length of a new list
    cdef object _active  # the range of the parts that sweep
    cdef list _scaffolding, _factor

    def __init__(self, Rows rows, surplus, kept):
        cdef Graph* g = &self.graph
        cdef int part
        self.size, self.parts, self.team = rows.at.size, rows.at.parts, rows.team
        self._scaffolding, self._factor, self._active = [], [], range(self.parts)
        self.degree = rows.entries // max(self.size, 1) + SLACK + 1
        g.source, g.owner = &rows.at, <void*>self
        state = np.zeros(self.size, np.uint8)
        state[kept] = KEPT
        surplus = np.array(surplus, np.float64)
        self._scaffolding += [state, surplus]
        g.state, g.surplus = <unsigned char*>raw(state), doubles(surplus, self.size)
        g.node = <Node*>self._take(self.size * sizeof(Node), False)
        g.place = <int*>self._take(self.size * sizeof(int), False)
        g.waiting = <int*>self._take(self.size * sizeof(int), False)
        for part in range(self.parts):
            self._open(part, rows.at.first[part], rows.at.first[part + 1] - rows.at.first[part])
        self._run(_load)
        g.source = NULL

    cdef void* _take(self, Py_ssize_t size, bint lasting) except NULL:
        """NumPy's memory, which comes in huge pages and raises when there is none."""
        block = np.empty(size + 1, np.uint8)
        (self._factor if lasting else self._scaffolding).append(block)
        return raw(block)

    cdef int _open(self, int part, int first, int count) except -1:
        cdef Share* s = &self.graph.share[part]
        s.waiting, s.count, s.random = self.graph.waiting + first, count, part
        s.least = self.degree * <Py_ssize_t>count + 1
        s.pivot = <Pivot*>self._take(count * sizeof(Pivot), True)
        return 0

    cdef int _run(self, Task task) except -1:
        if self._scaffolding is None:
            raise ValueError("The elimination has been finished.")
        self.graph.first = self._active.start
        self.team.share(task, &self.graph, len(self._active))
        if any([self.graph.share[part].failed for part in self._active]):
            self._scaffolding = None
            raise MemoryError
        return PyErr_CheckSignals()

    @property
    def waiting(self):
        """How many nodes the sweeps could still take."""
        return sum([self.graph.share[part].eligible for part in self._active])

    def sweep(self, int limit, int exact):
        """Eliminate in node order those of degree at most `limit`, sampling above `exact`."""
        cdef int part
        self.graph.limit, self.graph.exact = limit, max(exact, 2)
        for part in self._active:
            self.graph.share[part].cursor = self.graph.share[part].passed = 0
        while any([self.graph.share[part].cursor >= 0 for part in self._active]):
            self._run(_sweep)

    def join(self):
        """Open the nodes on the parts' borders to the sweeps, which go on with one thread."""
        cdef Graph* g = &self.graph
        cdef int part, k, node, count = 0, eligible = 0
        if self.parts in self._active or self._scaffolding is None:
            return
        for part in range(self.parts):
            for k in range(g.share[part].count):
                node = g.share[part].waiting[k]
                g.waiting[count] = node
                g.state[node] &= ~BORDER
                count += 1
                eligible += not g.state[node]
        self._open(self.parts, 0, count)
        g.share[self.parts].eligible, self._active = eligible, range(self.parts, self.parts + 1)

    def finish(self):
        """Free all but the factor. Returns the nodes left, their surplus, and arrays of `Rows`."""
        self.join()
        if self._scaffolding is None:
            raise ValueError("The elimination has been finished.")
        cdef Graph* g = &self.graph
        cdef Share* s = &g.share[self.parts]
        cdef Py_ssize_t i, k, used = 0
        cdef Node* node
        with nogil:
            for i in range(s.count):
                _tidy(g, s.waiting[i])
                used += g.node[s.waiting[i]].count
        if used > np.iinfo(np.int32).max:
            raise OverflowError("the graph has over 2³¹ entries")
        nodes, surplus = np.empty(s.count, np.int32), np.empty(s.count)
        indptr = np.zeros(s.count + 1, np.int32)
        index, value = np.empty(used, np.int32), np.empty(used)
        cdef int* left = integers(nodes, s.count)
        cdef int* start = integers(indptr, s.count + 1)
        cdef int* column = integers(index, used)
        cdef double* entry = doubles(value, used)
        cdef double* extra = doubles(surplus, s.count)
        with nogil:
            for i in range(s.count):
                left[i], extra[i] = s.waiting[i], g.surplus[s.waiting[i]]
                g.place[left[i]] = i
            for i in range(s.count):
                node = &g.node[left[i]]
                for k in range(node.count):
                    column[start[i] + k] = g.place[node.edge[k].node]
                    entry[start[i] + k] = -node.edge[k].weight
                start[i + 1] = start[i] + node.count
        self._scaffolding = None
        return nodes, surplus, (indptr, index, value)

    def forward(self, block):
        """In place: pass each pivot's right-hand side on to the nodes that outlast it."""
        self._substitute(block, True)

    def backward(self, block):
        """In place, after `forward`, and with the solution at the nodes left: that at all."""
        self._substitute(block, False)

    cdef int _substitute(self, block, bint forward) except -1:
        cdef int width = 1 if block.ndim == 1 else block.shape[1]
        if width not in (1, 2, 4):
            raise ValueError("A block has 1, 2 or 4 columns.")
        cdef Solve job = Solve(
            &self.graph.share[0], doubles(block, <Py_ssize_t>self.size * width), width, forward
        )
        self.team.muster(self.parts)
        with nogil:
            if not forward:
                _solve(&job, self.parts)
            self.team.run(_solve, &job, self.parts)
            if forward:
                _solve(&job, self.parts)
        return 0


cdef void* _allocate(Graph* g, Share* s, Py_ssize_t size, bint lasting) noexcept with gil:
    try:
        return (<Elimination>g.owner)._take(size, lasting)
    except MemoryError:
        s.failed = True
        return NULL


cdef struct Solve:
    const Share* share
    void* block
    int width
    bint forward


cdef void _solve(void* context, int part) noexcept nogil:
    cdef Solve* job = <Solve*>context
    if job.width == 1:
        _substitute(&job.share[part], <One*>job.block, job.forward)
    elif job.width == 2:
        _substitute(&job.share[part], <Two*>job.block, job.forward)
    else:
        _substitute(&job.share[part], <Four*>job.block, job.forward)


cdef void _substitute(const Share* s, lanes* x, bint forward) noexcept nogil:
    cdef Py_ssize_t c, k
    cdef const Link* link
    if forward:
        for c in range(s.chunks):
            link = s.chunk[c].link
            for k in range(s.chunk[c].count):
                x[link[k].node] = plus(x[link[k].node], link[k].share, x[link[k].pivot])
        for k in range(s.pivots):
            x[s.pivot[k].node] = times(s.pivot[k].inverse, x[s.pivot[k].node])
    else:
        for c in range(s.chunks - 1, -1, -1):
            link = s.chunk[c].link
            for k in range(s.chunk[c].count - 1, -1, -1):
                x[link[k].pivot] = plus(x[link[k].pivot], link[k].share, x[link[k].node])
