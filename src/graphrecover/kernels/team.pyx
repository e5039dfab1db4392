"""Threads that share out the parts of a loop.

Each part is run by whoever takes its ticket first: its own worker or else the caller. So no answer
depends on a worker being alive or scheduled, which is what lets a process fork (GNU OpenMP hangs
there) or run on a busy machine. Idle workers end by themselves.
"""

import _thread
import os

from cpython.time cimport monotonic


cdef extern from "pythread.h" nogil:
    ctypedef void* Lock "PyThread_type_lock"
    Lock PyThread_allocate_lock()
    void PyThread_free_lock(Lock)
    void PyThread_release_lock(Lock)
    int PyThread_acquire_lock_timed(Lock, long long microseconds, int interruptible)

cdef extern from *:
    """
    #if defined(__linux__)
    #include <sched.h>
    #define current_core() sched_getcpu()
    #else
    #define current_core() (-1)
    #endif
    """
    int current_core()

cdef enum:
    SPINS = 4000  # tries before sleeping: about as long as waking a sleeper would take
    IDLE_MICROSECONDS = 50000
    FOR_EVER = -1

# On a busy machine a worker is stopped in the middle of its part, and waiting for it costs more
# than it saved. Once that has lost so many seconds, the caller works alone for a while. One
# wait counts only so far, since a page fault can cause a long one on an idle machine too.
cdef double TOLERATED_LOSS = 0.005, MOST_PER_WAIT = 0.001, REST = 0.15

cdef struct Post:
    Lock ticket  # free while the part waits to be run
    Lock done  # free once a worker has run it
    Task task
    void* context
    int part


cdef bint _acquire(Lock lock, long long microseconds) noexcept nogil:
    cdef int _
    for _ in range(SPINS):
        if PyThread_acquire_lock_timed(lock, 0, 0) == 1:
            return True
    return PyThread_acquire_lock_timed(lock, microseconds, 0) == 1


cdef class _Seat:
    """One worker's locks, which its worker keeps alive."""

    cdef Post post
    cdef bint is_filled  # whether a worker was started, and has not ended
    cdef object worker  # the system's number for its thread, once that runs
    cdef int avoided  # the core that it is kept off
    cdef object cores  # the others that the caller may use
    cdef object prepare

    def __cinit__(self, prepare):
        self.prepare = prepare
        self.post.ticket, self.post.done = PyThread_allocate_lock(), PyThread_allocate_lock()
        if self.post.ticket == NULL or self.post.done == NULL:
            raise MemoryError
        PyThread_acquire_lock_timed(self.post.ticket, 0, 0)
        PyThread_acquire_lock_timed(self.post.done, 0, 0)

    def __dealloc__(self):
        if self.post.ticket != NULL:
            PyThread_free_lock(self.post.ticket)
        if self.post.done != NULL:
            PyThread_free_lock(self.post.done)

    def work(self, caller):
        if _thread.get_native_id() == caller:  # a green thread, as under gevent, is no help
            return
        self.worker = _thread.get_native_id()
        self.move()
        if self.prepare is not None:
            self.prepare()
        with nogil:
            while _acquire(self.post.ticket, IDLE_MICROSECONDS):
                self.post.task(self.post.context, self.post.part)
                PyThread_release_lock(self.post.done)
        self.worker, self.is_filled = None, False

    cdef int fill(self) except -1:
        """Have a worker, on another core than the caller's.

        In a virtual machine Linux tends to wake a thread on its waker's core, where it is no help.
        `Thread.start` would wait for the worker, and for ever if that ran out of memory first.
        """
        cdef int core = current_core()
        if not self.is_filled:
            self.is_filled, self.avoided = True, -1
            try:
                _thread.start_new_thread(self.work, (_thread.get_native_id(),))
            except (RuntimeError, MemoryError):  # so the caller runs this seat's parts
                self.is_filled = False
        if core != self.avoided:
            self.avoided, self.cores = core, os.sched_getaffinity(0) - {core}
            self.move()
        return 0

    cdef int move(self) except -1:
        """No Python code runs here, so the GIL keeps the worker from ending meanwhile."""
        worker = self.worker
        if worker is not None and self.cores:
            try:
                os.sched_setaffinity(worker, self.cores)
            except OSError:
                pass
        return 0


cdef class _Crew:
    """The seats of one process, and a lock that is free while no loop is using them."""

    def __cinit__(self, int size, prepare):
        cdef _Seat seat
        self.seats, self.process = [_Seat(prepare) for _ in range(1, size)], os.getpid()
        for number, seat in enumerate(self.seats, 1):
            self.posts[number] = &seat.post
        self.idle = PyThread_allocate_lock()
        if self.idle == NULL:
            raise MemoryError

    def __dealloc__(self):
        if self.idle != NULL:
            PyThread_free_lock(self.idle)


cdef class Team:
    """Up to `size` threads, the caller's included. A second caller meanwhile works alone.

    Each worker calls `prepare` as it starts.
    """

    def __init__(self, size, prepare=None):
        self.size = max(1, min(size, MOST_PARTS))
        self._crew = _Crew(self.size, prepare)

    cdef int muster(self, int parts) except -1:
        """Start any worker that `run` could use for so many parts."""
        cdef _Seat seat
        if not 1 <= parts <= MOST_PARTS:
            raise ValueError(f"A loop cannot have {parts} parts.")
        if parts == 1 or self.size == 1:
            return 0
        if self._crew.process != os.getpid():
            seat = self._crew.seats[0]
            self._crew = _Crew(self.size, seat.prepare)
        for seat in self._crew.seats[:parts - 1]:
            seat.fill()
        return 0

    cdef int share(self, Task task, void* context, int parts) except -1:
        """`muster`, and `run` without the GIL."""
        self.muster(parts)
        with nogil:
            self.run(task, context, parts)
        return 0

    cdef void run(self, Task task, void* context, int parts) noexcept nogil:
        """Call `task` for each part, in waves of `size` parts, each after the last has ended."""
        cdef Post* post
        cdef int seat, part, first = 0
        cdef double began, own, loss
        cdef bint alone = parts == 1 or self.size == 1 or monotonic() < self._crew.rests_until
        if alone or PyThread_acquire_lock_timed(self._crew.idle, 0, 0) != 1:
            for part in range(parts):
                task(context, part)
            return
        while first < parts:
            for seat in range(1, min(self.size, parts - first)):
                post = <Post*>self._crew.posts[seat]
                post.task, post.context, post.part = task, context, first + seat
                PyThread_release_lock(post.ticket)
            began = monotonic()
            task(context, first)
            own = monotonic() - began
            for seat in range(1, min(self.size, parts - first)):
                post = <Post*>self._crew.posts[seat]
                if PyThread_acquire_lock_timed(post.ticket, 0, 0) == 1:
                    task(context, first + seat)
                else:
                    began = monotonic()
                    _acquire(post.done, FOR_EVER)
                    loss = min(monotonic() - began - own, MOST_PER_WAIT)
                    self._crew.lost = max(self._crew.lost + loss, 0)
            first += self.size
        if self._crew.lost > TOLERATED_LOSS:
            self._crew.rests_until, self._crew.lost = monotonic() + REST, 0
        PyThread_release_lock(self._crew.idle)
