from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer

ctypedef void (*Task)(void* context, int part) noexcept nogil

cdef enum:
    MOST_PARTS = 64
    STRETCH = 2000000  # entries that a long loop takes between looks for Ctrl-C: under 0.2 s


cdef class _Crew:
    cdef list seats
    cdef void* posts[MOST_PARTS]
    cdef void* idle
    cdef long process
    cdef double lost, rests_until


cdef class Team:
    cdef readonly int size
    cdef _Crew _crew

    cdef int muster(self, int parts) except -1
    cdef int share(self, Task task, void* context, int parts) except -1
    cdef void run(self, Task task, void* context, int parts) noexcept nogil


cdef inline void* _address(object array, bytes kinds, int itemsize, Py_ssize_t length) except? NULL:
    """The loops use bare pointers, so type, layout and length are checked here, on the way in."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    cdef void* address = view.buf
    cdef bint fits = view.itemsize == itemsize and view.len == length * itemsize
    fits = fits and view.format[0] in kinds
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError(f"A kernel needs {length} entries of type {kinds[:1].decode()}.")
    return address


cdef inline double* doubles(object array, Py_ssize_t length) except? NULL:
    return <double*>_address(array, b"d", sizeof(double), length)


cdef inline int* integers(object array, Py_ssize_t length) except? NULL:
    return <int*>_address(array, b"il", sizeof(int), length)


cdef inline void* raw(object array) except? NULL:
    return _address(array, b"B", 1, len(array))
