"""A spanning forest with short paths to some nodes of a graph, and sums along it."""

import numpy as np

from libc.math cimport INFINITY, fabs
from libc.stdint cimport uint32_t, uint64_t

from graphrecover.kernels.rows cimport Rows, Sparse
from graphrecover.kernels.team cimport doubles, integers

cdef union Bits:  # positive doubles have the order of their bits
    double real
    uint64_t whole

cdef struct Growth:
    int* node
    int* parent
    double* weight
    int* place  # of each node, or −1
    double* resistance  # roughly, from each node to its root; infinite until it has one
    int reached


cdef inline void _attach(const Sparse* a, Growth* g, int i, int j, Py_ssize_t k) noexcept nogil:
    """Give node i the parent j, by the entry k."""
    cdef int at = g.reached
    g.node[at], g.parent[at], g.weight[at] = i, g.place[j], fabs(a.value[k])
    g.place[i], g.reached = at, at + 1


cdef inline void _attach_to_nearest(const Sparse* a, Growth* g, int i) noexcept nogil:
    """The entry's number replaces the low bits, so the least is found without a branch."""
    cdef Bits way, none = Bits(real=INFINITY)
    cdef uint64_t least = none.whole
    cdef Py_ssize_t k
    for k in range(a.start[i], a.start[i + 1]):
        way.real = g.resistance[a.index[k]] - 1 / a.value[k]
        least = min(least, (way.whole >> 32 << 32) + <uint64_t>k)
    if least < none.whole:
        way.whole = least >> 32 << 32
        g.resistance[i] = way.real
        _attach(a, g, i, a.index[<uint32_t>least], <uint32_t>least)


cdef class Forest:
    """Its places are in the order reached, so the distinct `roots` come first.

    A sweep each way reads the rows in their order, which is several times as quick as a
    breadth-first search. Such a search takes the nodes that are left.

    Attributes:
        nodes: The node at each place.
        parents: The place of each one's parent.
        weights: The weight of the edge to it. Neither means anything at a root.
    """

    cdef readonly object nodes, parents, weights
    cdef Growth at  # of which only those three outlast the growth
    cdef int size, roots

    def __init__(self, Rows rows, roots):
        cdef Sparse a = rows.at
        self.size, self.roots = a.size, len(roots)
        self.nodes, self.parents = np.empty(a.size, np.int32), np.zeros(a.size, np.int32)
        self.nodes[:self.roots], self.weights = roots, np.zeros(a.size)
        places, resistances = np.full(a.size, -1, np.int32), np.full(a.size, INFINITY)
        cdef Growth g = Growth(
            integers(self.nodes, a.size), integers(self.parents, a.size),
            doubles(self.weights, a.size), integers(places, a.size), doubles(resistances, a.size),
            self.roots,
        )
        cdef int i, k, done
        for k in range(self.roots):
            i = g.node[k]
            if not 0 <= i < a.size or g.place[i] >= 0:
                raise ValueError("The roots must be distinct nodes.")
            g.place[i], g.resistance[i] = k, 0
        with nogil:
            for i in range(a.size):
                if g.place[i] < 0:
                    _attach_to_nearest(&a, &g, i)
            done = g.reached
            for i in range(a.size - 1, -1, -1):
                if g.place[i] < 0:
                    _attach_to_nearest(&a, &g, i)
            while done < g.reached < a.size:
                i, done = g.node[done], done + 1
                for k in range(a.start[i], a.start[i + 1]):
                    if g.place[a.index[k]] < 0:
                        _attach(&a, &g, a.index[k], i, k)
        if g.reached < a.size:
            raise OverflowError("Some node has no path of finite resistance to a root.")
        self.at = g

    def subtree_sums(self, values):
        """For each place, the sum of the nodes' `values` at it and beyond it."""
        sums = np.empty(self.size)
        cdef const double* value = doubles(values, self.size)
        cdef double* total = doubles(sums, self.size)
        cdef Growth g = self.at
        cdef Py_ssize_t k
        with nogil:
            for k in range(self.size):
                total[k] = value[g.node[k]]
            for k in range(self.size - 1, self.roots - 1, -1):
                total[g.parent[k]] += total[k]
        return sums

    def add_along_paths(self, values):
        """In place, give each place the sum of the places' `values` from its root to it."""
        cdef double* total = doubles(values, self.size)
        cdef Py_ssize_t k
        with nogil:
            for k in range(self.roots, self.size):
                total[k] += total[self.at.parent[k]]
