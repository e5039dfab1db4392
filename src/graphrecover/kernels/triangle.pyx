"""A graph's edges in the form that sweeps read fastest."""

import numpy as np

from libc.float cimport DBL_MIN
from libc.math cimport fabs

from graphrecover.kernels.lanes cimport One, Two, prefetch, zero
from graphrecover.kernels.rows cimport Rows, Sparse
from graphrecover.kernels.team cimport MOST_PARTS, doubles, integers

# Leaving a loop at an unforeseen count costs as much as a dozen entries. So short rows are padded
# with zeros, to a length that most rows of the last window did not exceed.
cdef enum:
    WINDOW = 128
    MANY_LONGER = 24
    FEW_LONGER = 6
    MOST_PADDED = 12
    CACHED_NODES = 250000  # up to which a vector stays near enough for prefetching only to cost
    PADDING_LAG = 64  # a zero refers so many rows back, where nothing is still being computed

cdef struct Split:
    const Sparse* a
    int wave
    Part* part
    double* degree


cdef class LowerTriangle:
    """The lower triangle of each part of `rows`, the edges between parts, and the `degree`s."""

    def __init__(self, Rows rows):
        self.size, self.parts, self.team = rows.at.size, rows.at.parts, rows.team
        # Each part writes where its rows begin. Pages that stay untouched take no memory.
        cdef Py_ssize_t room = rows.entries, crossing = room if self.parts > 1 else 0
        self.degree, self.previous = degree, previous = np.empty((2, self.size))
        start = np.empty(self.size + self.parts, np.int32)
        index, weight = np.empty(room + 2 * AHEAD, np.int32), np.empty(room)
        near, far = np.empty((2, crossing), np.int32)
        across = np.empty(crossing)
        self._arrays = start, index, weight, near, far, across
        cdef int part, own
        for part in range(self.parts):
            own = rows.at.start[rows.at.first[part]] if crossing else 0
            self.part[part] = Part(
                rows.at.first[part], rows.at.first[part + 1], integers(start, len(start)) + part,
                integers(index, len(index)) + AHEAD, doubles(weight, room),
                doubles(previous, self.size), 0, 0, 0, integers(near, crossing) + own,
                integers(far, crossing) + own, doubles(across, crossing) + own,
                self.size > CACHED_NODES,
            )
        cdef Split job = Split(&rows.at, self.team.size, &self.part[0], doubles(degree, self.size))
        self.team.share(_split, &job, self.parts)

    def unswept(self):
        """Each node's weight to the other parts of its wave."""
        weights = np.zeros(self.size)
        cdef double* total = doubles(weights, self.size)
        cdef int part, k
        for part in range(self.parts):
            for k in range(self.part[part].level, self.part[part].later):
                total[self.part[part].near[k]] += self.part[part].across[k]
        return weights

    def inverse_pivots(self, degree, diagonal, double margin, double floor):
        """1/E for a factor (E − L)E⁻¹(E − L)ᵀ, by dynamic relaxation (Notay, 1994).

        Eliminating a node would join its later neighbours. That weight is taken off their pivots
        instead, as far as the spectrum stays below 1/`margin`. No pivot is below `floor` times the
        `diagonal`. What a node has of `degree` beyond its part's earlier rows counts as later.
        """
        inverse, passed = np.empty(self.size), np.empty((self.size, 2))
        cdef Pivoting job = Pivoting(
            &self.part[0], doubles(degree, self.size), doubles(diagonal, self.size),
            doubles(inverse, self.size), <Passed*>doubles(passed, passed.size), margin, floor,
        )
        self.team.share(_pivots, &job, self.parts)
        return inverse

    def flux(self, x):
        """Lx as each node's sum of w·(xᵢ − xⱼ), and the sum of those terms' magnitudes."""
        both = np.empty((self.size, 2))  # side by side, so that an edge touches one cache line
        cdef Product job = Product(&self.part[0], doubles(x, self.size), doubles(both, both.size))
        self.team.share(_flux, &job, self.parts)
        return both[:, 0], both[:, 1]

    def net(self, x):
        """The first of those alone."""
        net = np.empty(self.size)
        cdef Product job = Product(&self.part[0], doubles(x, self.size), doubles(net, self.size))
        self.team.share(_net, &job, self.parts)
        return net

    def energy(self, x):
        """xᵀLx, as a sum of w·(xᵢ − xⱼ)²."""
        cdef double[MOST_PARTS] totals
        cdef Product job = Product(&self.part[0], doubles(x, self.size), &totals[0])
        self.team.share(_energy, &job, self.parts)
        return sum([totals[part] for part in range(self.parts)])


cdef struct Passed:  # an edge of weight w takes w·(shared + w·own) off its later end's pivot
    double shared, own

cdef struct Pivoting:
    const Part* part
    const double* degree
    const double* diagonal
    double* inverse
    Passed* passed
    double margin, floor


cdef void _pivots(void* context, int part) noexcept nogil:
    cdef Pivoting job = (<Pivoting*>context)[0]
    cdef Part a = job.part[part]
    cdef Passed other, last = Passed(0, 0)
    cdef double w, pivot, later, inverse, shared
    cdef Py_ssize_t i, k = a.start[a.low]
    for i in range(a.low, a.high):
        pivot, later = job.diagonal[i], job.degree[i] - a.previous[i]
        while k < a.start[i + 1]:
            w, other = a.weight[k], job.passed[a.index[k]]
            pivot -= w * (other.shared + w * other.own)
            later -= w
            k += 1
        pivot -= a.previous[i] * (last.shared + a.previous[i] * last.own)
        pivot, later = max(pivot, job.floor * job.diagonal[i] + DBL_MIN), max(later, DBL_MIN)
        job.inverse[i] = inverse = 1 / pivot
        shared = min(later, 2 * (1 - job.margin) * pivot - later)
        job.passed[i] = last = Passed(shared * inverse, (1 - shared / later) * inverse)


cdef struct Product:
    const Part* part
    const double* x
    double* result

ctypedef fused sums:  # of a node's flows, and then of their magnitudes
    One
    Two


cdef inline sums _added(sums total, double flow) noexcept nogil:
    total.at[0] += flow
    if sums is Two:
        total.at[1] += fabs(flow)
    return total


cdef void _flux(void* context, int part) noexcept nogil:
    _flows(<Product*>context, part, <Two*>(<Product*>context).result)


cdef void _net(void* context, int part) noexcept nogil:
    _flows(<Product*>context, part, <One*>(<Product*>context).result)


cdef inline void _flows(const Product* job, int part, sums* total) noexcept nogil:
    cdef Part a = job.part[part]
    cdef const double* x = job.x
    cdef sums own = zero(total)
    cdef double value, flow
    cdef Py_ssize_t i, j, end, k = a.start[a.low]
    for i in range(a.low, a.high):
        value, flow, end = x[i], 0, a.start[i + 1]
        if i > a.low:
            flow = a.previous[i] * (value - x[i - 1])
            total[i - 1] = _added(own, -flow)
        own = _added(zero(total), flow)
        while k < end:
            if a.prefetches:
                prefetch(x + a.index[k + AHEAD])
                prefetch(total + a.index[k + AHEAD])
            j = a.index[k]
            flow = a.weight[k] * (value - x[j])
            own, total[j] = _added(own, flow), _added(total[j], -flow)
            k += 1
    if a.high > a.low:
        total[a.high - 1] = own
    for k in range(a.crossings):
        i = a.near[k]
        total[i] = _added(total[i], a.across[k] * (x[i] - x[a.far[k]]))


cdef void _energy(void* context, int part) noexcept nogil:
    cdef Product* job = <Product*>context
    cdef Part a = job.part[part]
    cdef const double* x = job.x
    cdef double step, row, total = 0, shared = 0
    cdef Py_ssize_t i, k = a.start[a.low]
    for i in range(a.low + 1, a.high):
        step = x[i] - x[i - 1]
        row = (a.previous[i] * step) * step
        while k < a.start[i + 1]:
            step = x[i] - x[a.index[k]]
            row += (a.weight[k] * step) * step
            k += 1
        total += row
    for k in range(a.crossings):
        step = x[a.near[k]] - x[a.far[k]]
        shared += (a.across[k] * step) * step
    job.result[part] = total + shared / 2


cdef void _split(void* context, int part) noexcept nogil:
    cdef Split* job = <Split*>context
    cdef Sparse a = job.a[0]
    cdef Part own = job.part[part]
    cdef Py_ssize_t i, j, k, stop, begun, used = a.start[own.low], length = 0, longer = 0
    cdef bint is_chained
    cdef double w, twice
    for i in range(own.low, own.high):
        own.start[i], begun, stop, twice = used, used, a.start[i + 1], 0
        for k in range(a.start[i], stop):
            # Written in any case and kept if it counts, as a branch here could not be predicted.
            j, w = a.index[k], -a.value[k]
            own.index[used], own.weight[used] = j, w
            used += <size_t>(j - own.low) < <size_t>(i - own.low)
            twice += fabs(w) + w  # to which the diagonal adds 0
        is_chained = used > begun and own.index[used - 1] == i - 1
        used -= is_chained
        job.degree[i], own.previous[i] = twice / 2, own.weight[used] if is_chained else 0
        longer += used - begun > length
        if i - own.low >= PADDING_LAG and stop - used >= length:
            for k in range(length):
                own.index[used + k], own.weight[used + k] = i - PADDING_LAG + k, 0
            used = max(used, begun + length)
        if i % WINDOW == 0:
            length += (longer > MANY_LONGER and length < MOST_PADDED) - (longer < FEW_LONGER)
            length, longer = max(length, 0), 0
    own.start[own.high] = used
    cdef int wave = part - part % job.wave
    cdef int begin = a.first[wave], end = a.first[min(wave + job.wave, a.parts)]
    job.part[part].level = _cross(job.a, &job.part[part], 0, begin)
    job.part[part].later = _cross(job.a, &job.part[part], begin, end)
    _cross(job.a, &job.part[part], end, a.size)


cdef int _cross(const Sparse* a, Part* part, int begin, int end) noexcept nogil:
    """Add to a part's crossings its edges to other parts' rows in a range. Returns their count."""
    cdef int i, j, k, low = part.low, high = part.high, used = part.crossings
    cdef int room = a.start[high] - a.start[low]
    if end - begin > (high - low) * (begin <= low < end):
        for i in range(low, high):
            for k in range(a.start[i], a.start[i + 1]):
                j = a.index[k]
                if used < room:
                    part.near[used], part.far[used], part.across[used] = i, j, -a.value[k]
                    used += (begin <= j) & (j < end) & ((j < low) | (j >= high))
    part.crossings = used
    return used
