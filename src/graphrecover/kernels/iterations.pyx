"""Steps of conjugate gradients on blocks of vectors, with their preconditioner fused in.

A block has a row for each node and 1, 2 or 4 columns, each of which is an iteration of its own.
A step returns its gain: what it took off the squared A-norms of the columns' errors.
"""

import numpy as np

from libc.string cimport memcpy, memset

from graphrecover.kernels.lanes cimport (
    Four, One, Two, lanes, plus, plus_each, prefetch, times, widest, zero
)
from graphrecover.kernels.team cimport MOST_PARTS, Team, doubles, integers
from graphrecover.kernels.triangle cimport AHEAD, Part, LowerTriangle

include "passes.pxi"

cdef enum:
    FEW_CROSSINGS = 2000  # fewer than these take less time than handing them to a thread


cdef class Deflation:
    """Takes s·sᵀ/Σs off A on each component, where s = `surplus` at `nodes` is A's row sums.

    That makes the constants, on which A is nearly singular when labels are few or weak, a null
    space. Right-hand sides must then sum to zero on each component.
    """

    cdef Py_ssize_t count, components
    cdef const int* node
    cdef const int* component
    cdef const double* surplus
    cdef double* mass
    cdef double* means
    cdef object _arrays

    def __init__(self, nodes, component, Py_ssize_t components, surplus):
        cdef Py_ssize_t k, count = len(nodes)
        sums = np.zeros(2 * components)
        self._arrays = nodes, component, surplus, sums
        self.count, self.components = count, components
        self.node, self.component = integers(nodes, count), integers(component, count)
        self.surplus, self.mass = doubles(surplus, count), doubles(sums, 2 * components)
        self.means = self.mass + components
        for k in range(count):
            self.mass[self.component[k]] += self.surplus[k]

    cdef void apply(self, double* q, const double* p, int width, Four* curvature) noexcept nogil:
        """Correct q = Ap and pᵀq."""
        cdef Py_ssize_t k, at
        cdef int c, own
        cdef double total
        for c in range(width):
            memset(self.means, 0, self.components * sizeof(double))
            own, total = 0, 0  # a run of one component is summed in a register
            for k in range(self.count):
                if self.component[k] != own:
                    self.means[own] += total
                    own, total = self.component[k], 0
                total += self.surplus[k] * p[<Py_ssize_t>self.node[k] * width + c]
            self.means[own] += total
            for k in range(self.components):
                total = self.means[k]
                self.means[k] = total / self.mass[k] if self.mass[k] > 0 else 0
                curvature.at[c] -= total * self.means[k]
            for k in range(self.count):
                at = <Py_ssize_t>self.node[k] * width + c
                q[at] -= self.surplus[k] * self.means[self.component[k]]


cdef Four _run(Team team, State* s, Pass current) noexcept nogil:
    """Make a pass, and return the first inner product that it reports."""
    cdef int part
    s.current = current
    cdef int crossings = s.part[0].crossings
    if current == SWEEP_CROSS:
        crossings = s.part[0].later - s.part[0].level
    if (current == SWEEP_CROSS or current == CG_CROSS) and crossings < FEW_CROSSINGS:
        for part in range(s.parts):
            _task(s, part)
    else:
        team.run(_task, s, s.parts)
    return _total(s, 0)


cdef Four _total(State* s, int which) noexcept nogil:
    cdef Four total = s.sums[0][which]
    cdef int part
    for part in range(1, s.parts):
        total = plus(total, 1, s.sums[part][which])
    return total


cdef Four _ratio(Four above, Four below) noexcept nogil:
    """Zero where `below` is not positive, which ends that column's iteration."""
    cdef int c
    for c in range(4):
        above.at[c] = above.at[c] / below.at[c] if below.at[c] > 0 else 0
    return above


cdef Four _cycle(Team team, State* s) noexcept nogil:
    """The K-cycle of Notay and Vassilevski (2008), from r to z. Returns zᵀq."""
    cdef Four curvature
    cdef int _
    _run(team, s, PRESMOOTH)
    if s.coarse != NULL:
        _run(team, s, RESTRICT)
        s.coarse.fresh = True
        for _ in range(s.coarse_steps):
            _cg_step(team, s.coarse, _cycle(team, s.coarse), &curvature, None)
        _run(team, s, PROLONG)
    return _run(team, s, POSTSMOOTH)


cdef Four _cg_step(
    Team team, State* s, Four overlap, Four* curvature, Deflation deflation
) noexcept nogil:
    """Step along z, made conjugate to the last direction by `overlap` = zᵀq and its `curvature`."""
    if not s.fresh:
        s.beta = times(-1, _ratio(overlap, curvature[0]))
    curvature[0] = _run(team, s, CG_PRODUCT)
    cdef Four slope = _total(s, 1)
    curvature[0] = plus(curvature[0], 1, _run(team, s, CG_CROSS))
    if deflation is not None:
        deflation.apply(<double*>s.q, <double*>s.p, s.width, curvature)
    s.alpha = _ratio(slope, curvature[0])
    _run(team, s, CG_UPDATE)
    s.fresh = False
    return plus_each(zero(&slope), s.alpha, slope)


cdef class _Iteration:
    cdef State state
    cdef LowerTriangle triangle
    cdef Deflation deflation
    cdef object _pivots, _x
    cdef object _p, _q, _t, _r, _z

    def __init__(self, LowerTriangle triangle, int width):
        if width not in (1, 2, 4):
            raise ValueError("A block has 1, 2 or 4 columns.")
        self.triangle = triangle
        self.state.part, self.state.parts, self.state.width = triangle.part, triangle.parts, width
        self._p, self._q = self._block(&self.state.p), self._block(&self.state.q)
        self._t, self._z = self._block(&self.state.t), self._block(&self.state.z)

    cdef object _block(self, void** address, int spare=0):
        block = np.empty((self.triangle.size + spare, self.state.width))
        address[0] = doubles(block, block.size)
        return block

    def start(self, rhs):
        """Begin at x = 0."""
        self.state.rhs = doubles(rhs, <Py_ssize_t>self.triangle.size * self.state.width)
        self._x, self.state.fresh = self._block(&self.state.x), True

    cdef Four _pass(self, Pass current) except *:
        self._muster()
        with nogil:
            return _run(self.triangle.team, &self.state, current)

    def solution(self):
        """x, after at least one step. This ends the iteration."""
        x, self._x = self._x, None
        return x

    cdef int _muster(self) except -1:
        if self.state.inverse == NULL or self._x is None:
            raise ValueError("The iteration needs pivots and a right-hand side.")
        return self.triangle.team.muster(self.state.parts)

    cdef double _sum(self, Four values):
        return sum([values.at[c] for c in range(self.state.width)])


cdef class Sweeps(_Iteration):
    """CG preconditioned by a factor with the matrix's own edges, at one product's cost a step."""

    cdef Four product
    cdef bint is_halfway  # a gain is known after one sweep, and the last step needs no other

    def set_pivots(self, inverse, diagonal, Deflation deflation=None):
        """Choose the factor by the `inverse` of its pivots, and the matrix by its `diagonal`.

        The sweeps leave out the edges between the parts of one wave, so the diagonal must include
        `LowerTriangle.unswept`.
        """
        size = self.triangle.size
        self.state.inverse, self.state.diagonal = doubles(inverse, size), doubles(diagonal, size)
        self._pivots, self.deflation = (inverse, diagonal), deflation

    def start(self, rhs):
        super().start(rhs)
        self.state.alpha.at[:] = [-1, -1, -1, -1]
        self.state.beta, self.is_halfway = zero(&self.product), False
        self.product = self._pass(SWEEP_START)

    def step(self):
        cdef State* s = &self.state
        cdef Team team = self.triangle.team
        cdef Four curvature
        self._complete()
        with nogil:
            curvature = _run(team, s, SWEEP_BACKWARD)
            curvature = plus(curvature, 1, _run(team, s, SWEEP_CROSS))
            if self.deflation is not None:
                self.deflation.apply(<double*>s.q, <double*>s.t, s.width, &curvature)
        s.alpha, self.is_halfway = _ratio(self.product, curvature), True
        return self._sum(plus_each(zero(&curvature), s.alpha, self.product))

    def residual(self):
        """b − Ax by recurrence, in storage that the next step overwrites."""
        self._complete()
        self._pass(SWEEP_RESIDUAL)
        return self._q

    def solution(self):
        if self.is_halfway:
            self._pass(SWEEP_END)
        return super().solution()

    cdef int _complete(self) except -1:
        cdef Four before = self.product
        if self.is_halfway:
            self.product, self.is_halfway = self._pass(SWEEP_FORWARD), False
            self.state.beta = _ratio(self.product, before)
        return self._muster()


cdef class Cg(_Iteration):
    """Flexible CG, preconditioned by a multigrid cycle or by a function of its caller's."""

    cdef object _group, _precondition
    cdef Cg _coarse
    cdef Four curvature

    def __init__(self, LowerTriangle triangle, int width):
        super().__init__(triangle, width)
        # The spare rows are for finer nodes that have no aggregate.
        self._r = self._block(&self.state.r, MOST_PARTS)
        self._r.fill(0)
        self._q.fill(0)

    def set_pivots(self, inverse, Deflation deflation=None, precondition=None):
        """Choose the matrix, by the `inverse` of its diagonal. `precondition` works in place."""
        self.state.inverse = doubles(inverse, self.triangle.size)
        self._pivots, self.deflation, self._precondition = inverse, deflation, precondition

    def coarser(self, LowerTriangle triangle, group, bounds, int steps):
        """The next level, on the graph of `Rows.aggregates`, where the cycle takes `steps`."""
        cdef Cg coarse = Cg(triangle, self.state.width)
        cdef int part
        if len(bounds) != self.state.parts + 1 or max(bounds) != triangle.size:
            raise ValueError("The coarse level does not fit.")
        self.state.group = integers(group, self.triangle.size)
        for part in range(self.state.parts + 1):
            self.state.coarse_first[part] = bounds[part]
        coarse._x = coarse._block(&coarse.state.x, MOST_PARTS)
        coarse._x.fill(0)
        self._coarse, self._group = coarse, group
        self.state.coarse, self.state.coarse_steps = &coarse.state, steps
        return coarse

    cdef int _muster(self) except -1:
        if self._coarse is not None:
            self._coarse._muster()
        return _Iteration._muster(self)

    def start(self, rhs):
        super().start(rhs)
        self.residual()[:] = rhs

    def step(self):
        cdef Team team = self.triangle.team
        cdef Four gains, overlap = zero(&self.curvature)
        cdef bint has_cycle = self._precondition is None
        self._muster()
        if not has_cycle:
            self._z[:] = self.residual()
            self._precondition(self._z)
            for c, product in enumerate(np.einsum("ij,ij->j", self._z, self._q)):
                overlap.at[c] = product
        with nogil:
            if has_cycle:
                overlap = _cycle(team, &self.state)
            gains = _cg_step(team, &self.state, overlap, &self.curvature, self.deflation)
        return self._sum(gains)

    def residual(self):
        """b − Ax by recurrence, in storage that the next step overwrites."""
        return self._r[:self.triangle.size]
