from graphrecover.kernels.team cimport MOST_PARTS, Team

cdef enum:
    AHEAD = 48  # entries by which a sweep may read past either end of `index`, to prefetch

# The edges of one part's rows, each stored once, as positive weights.
cdef struct Part:
    int low, high  # the rows
    int* start  # row i's edges to earlier rows of this part begin at start[i]
    int* index
    double* weight
    double* previous  # the edge from i to i − 1, kept apart so that sweeps need not reload
    int crossings  # the edges to other parts, which each end stores
    int level, later  # where those to its own wave begin among them, and those to later waves
    int* near
    int* far
    double* across
    bint prefetches


cdef class LowerTriangle:
    cdef Part part[MOST_PARTS]
    cdef readonly int size, parts
    cdef readonly Team team
    cdef readonly object degree, previous
    cdef object _arrays
