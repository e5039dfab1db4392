"""The arithmetic of a multifrontal Cholesky factorization (Duff and Reid, 1983; Liu, 1992).

A supernode's *front* is dense, in Fortran order, and only its lower triangle is used. It is kept in
two pieces. The *panel* has the supernode's own columns, and becomes part of the factor. The *update
matrix* has the rest, and lies on a stack until the parent has taken it.

Each thread owns a run of whole subtrees. The supernodes above those are done by all together.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemm, dsymm, dsyrk, dtrmm, dtrsm
from scipy.linalg.cython_lapack cimport dlauum, dtrtri

from graphrecover.kernels.lanes cimport Four, One, Two, lanes, plus, scalar, times, widest_lanes
from graphrecover.kernels.team cimport MOST_PARTS, Team, doubles, integers

from graphrecover.kernels.symbolic import front_rows, stack_places

cdef enum:
    NONE = -1

# Operations between looks for Ctrl-C: about a tenth of a second.
cdef double STRETCH = 2e9
# Operations for which it pays to wake the other threads.
cdef double WORTH_SHARING = 4e5
# Moving an entry from one front to another takes as long as this many operations in BLAS.
cdef double MOVE = 25

cdef struct Tree:
    int count
    const int* first  # column
    const int64_t* row_start
    const int* rows
    const int* in_parent
    const int64_t* panel_start
    const int64_t* update_start
    const int* child  # its first, from which `sibling` leads to the others
    const int* sibling
    const int* owner
    const int* entry_start  # of each column of the matrix
    const int* in_front

cdef struct Job:  # one factorization or inversion
    const Tree* tree
    const double* entries  # of the matrix's lower triangle; NULL for an inversion
    double* panels
    double* stack
    double* scratch
    int64_t scratch_each
    int threads
    const int* bounds  # of each thread's supernodes
    void* errors  # a Python list
    bint is_stopped, is_indefinite

cdef struct Front
ctypedef void (*Step)(Front* front, int begin, int end) noexcept nogil

cdef struct Front:
    Job* job
    void* team  # NULL for one thread alone
    double* scratch
    double unheard  # operations since the last look for Ctrl-C
    int supernode, width, height, size
    double* panel
    double* update
    int left, middle, right  # the columns that a step works on
    Step step
    int cuts[MOST_PARTS + 1]


cdef class Supernodes:
    """A factor's structure, from the pattern and what `amalgamate` gives, which are trusted.

    Each supernode's `owner` is one of the team's threads, or their number if they share it.
    """

    cdef Tree tree
    cdef Team team
    cdef object arrays
    cdef readonly object lower, diagonal  # places in the matrix's entries, and in the panels
    cdef readonly int size, threads, tallest
    cdef readonly int64_t panel_entries, stack_entries
    cdef int bounds[MOST_PARTS + 1]

    def __init__(self, indptr, index, order, width, height, parent, owner, Team team):
        cdef int count = len(parent), threads = team.size, s
        cdef const int* above = integers(parent, count)
        cdef int64_t[::1] update_start, row_start = np.append(0, np.cumsum(height, dtype=np.int64))
        first = np.append(np.int32(0), np.cumsum(width, dtype=np.int32))
        sizes = width + height.astype(np.int64)
        update_start, self.stack_entries = stack_places(parent, height, owner, threads + 1)
        rows, in_parent, entry_start, self.lower, in_front = front_rows(
            indptr, index, order, first, parent, row_start
        )
        cdef int64_t[::1] panel_start = np.append(0, np.cumsum(width * sizes))
        cdef int[::1] child = np.full(count, NONE, np.int32), sibling = np.empty(count, np.int32)
        for s in range(count):
            if above[s] != NONE:
                sibling[s], child[above[s]] = child[above[s]], s
        self.size, self.threads, self.tallest = first[count], threads, sizes.max()
        self.team, self.panel_entries = team, panel_start[count]
        own = np.repeat(np.arange(count), width)  # each column's supernode
        within = (np.arange(self.size) - first[own]) * (sizes[own] + 1)
        self.diagonal = np.asarray(panel_start)[own] + within
        reached = np.maximum.accumulate(np.where(owner < threads, owner, 0))
        for s in range(threads + 1):
            self.bounds[s] = np.searchsorted(reached, s)
        self.tree = Tree(
            count, integers(first, count + 1), &row_start[0], integers(rows, row_start[count]),
            integers(in_parent, row_start[count]), &panel_start[0], &update_start[0], &child[0],
            &sibling[0], integers(owner, count), integers(entry_start, self.size + 1),
            integers(in_front, entry_start[self.size]),
        )
        self.arrays = (
            first, row_start, rows, in_parent, panel_start, update_start, child, sibling, owner,
            entry_start, in_front,
        )

    def factor(self, lower, panels):
        """Put the factor in `panels`, given the matrix's entries at `lower`; or return False."""
        return self._traverse(doubles(lower, len(self.lower)), panels)

    def invert(self, panels):
        """Overwrite the factor with the inverse's entries in the same places."""
        self._traverse(NULL, panels)

    cdef _traverse(self, const double* entries, panels):
        cdef list errors = []
        cdef Py_ssize_t each = self.tallest * INVERSE_BLOCK if entries == NULL else 0
        stack, scratch = np.empty(self.stack_entries), np.empty(self.threads * each)
        cdef Job job = Job(
            &self.tree, entries, doubles(panels, self.panel_entries), doubles(stack, len(stack)),
            doubles(scratch, len(scratch)), each, self.threads, &self.bounds[0], <void*>errors,
            False, False,
        )
        if entries != NULL:
            self.team.share(_subtrees, &job, self.threads)
        with nogil:
            _fronts(&job, <void*>self.team, self.threads, 0, self.tree.count)
        if entries == NULL:
            self.team.share(_subtrees, &job, self.threads)
        if errors:
            raise errors[0]
        return not job.is_indefinite

    def substitute(self, panels, block, bint is_forward):
        """In place, L⁻¹·block or else L⁻ᵀ·block. It has a row for each column of L, in C order."""
        cdef int64_t columns = block.shape[1] if block.ndim > 1 else 1
        cdef double[::1] below = np.empty(self.tallest * columns + 1)
        cdef Solve job = Solve(
            &self.tree, doubles(panels, self.panel_entries), doubles(block, self.size * columns),
            &below[0], columns, is_forward, 0,
        )
        while columns and job.done < self.tree.count:
            with nogil:
                if columns == 1:
                    _substitute_vector(&job)
                else:
                    _substitute_block(&job)
            PyErr_CheckSignals()


cdef inline int _width(const Tree* tree, int s) noexcept nogil:
    return tree.first[s + 1] - tree.first[s]


cdef inline int _height(const Tree* tree, int s) noexcept nogil:
    return tree.row_start[s + 1] - tree.row_start[s]


cdef void _subtrees(void* context, int thread) noexcept nogil:
    cdef Job* job = <Job*>context
    _fronts(job, NULL, thread, job.bounds[thread], job.bounds[thread + 1])


cdef void _fronts(Job* job, void* team, int owner, int begin, int end) noexcept nogil:
    """Factor an owner's supernodes in a range from the first, or invert them from the last."""
    cdef const Tree* tree = job.tree
    cdef Front f
    cdef int k, s
    f.job, f.team, f.unheard = job, team, 0
    f.scratch = job.scratch + owner % job.threads * job.scratch_each
    for k in range(end - begin):
        s = end - 1 - k if job.entries == NULL else begin + k
        if tree.owner[s] != owner or job.is_stopped:
            continue
        f.supernode, f.width, f.height = s, _width(tree, s), _height(tree, s)
        f.size = f.width + f.height
        f.panel, f.update = job.panels + tree.panel_start[s], job.stack + tree.update_start[s]
        if job.entries == NULL:
            _invert_front(&f)
        else:
            _factor_front(&f)


cdef inline void _run(
    Front* f, Step step, int begin, int end, double at_begin, double slope
) noexcept nogil:
    """Do a step on rows or columns, of which the kth takes `at_begin` + k·`slope` operations."""
    cdef double total = (end - begin) * (at_begin + slope * (end - begin) / 2)
    if total < (STRETCH if f.team == NULL else WORTH_SHARING):
        step(f, begin, end)
        _spend(f, total)
    else:
        _run_in_parts(f, step, begin, end, at_begin, slope, total)


cdef void _run_in_parts(
    Front* f, Step step, int begin, int end, double at_begin, double slope, double total
) noexcept nogil:
    """The same in waves, between which Ctrl-C is heard, and with a part of each for each thread."""
    cdef int threads = 1 if f.team == NULL else f.job.threads, part, wave, cut = begin
    cdef int waves = 1 + <int>(total / (threads * STRETCH))
    cdef double done = 0
    f.step = step
    for wave in range(waves):
        f.cuts[0] = cut
        for part in range(1, threads + 1):
            while cut < end and done < total * (wave * threads + part) / (waves * threads):
                done += at_begin + slope * (cut - begin + 0.5)
                cut += 1
            f.cuts[part] = cut
        if wave == waves - 1:
            f.cuts[threads] = end
        if f.job.is_stopped:
            return
        if threads == 1:
            _run_part(f, 0)
        else:
            _attend(f)
            (<Team>f.team).run(_run_part, f, threads)
        _spend(f, total / (waves * threads))


cdef void _run_part(void* context, int part) noexcept nogil:
    cdef Front* f = <Front*>context
    if f.cuts[part] < f.cuts[part + 1]:
        f.step(f, f.cuts[part], f.cuts[part + 1])


cdef inline void _spend(Front* f, double operations) noexcept nogil:
    f.unheard += operations
    if f.unheard > STRETCH:
        f.unheard = 0
        _attend(f)


cdef void _attend(Front* f) noexcept with gil:
    """Look for Ctrl-C, and start any workers that have ended."""
    try:
        PyErr_CheckSignals()
        if f.team != NULL:
            (<Team>f.team).muster(f.job.threads)
    except BaseException as error:
        f.job.is_stopped = True
        (<list>f.job.errors).append(error)


include "dense.pxi"
include "factorization.pxi"
include "inversion.pxi"
include "substitution.pxi"
include "forms.pxi"
