from graphrecover.kernels.team cimport MOST_PARTS, Team

cdef struct Sparse:
    int size
    const int* start
    const int* index
    const double* value
    int parts
    int first[MOST_PARTS + 1]  # each part's first row


cdef class Rows:
    cdef Sparse at
    cdef readonly Team team
    cdef readonly object start, index, value
    cdef readonly int size, entries
