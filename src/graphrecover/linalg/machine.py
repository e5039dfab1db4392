"""What this machine offers: memory, and BLAS threads."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from graphrecover.native.resources import THREAD_RESERVE, available_bytes, has_room

__all__ = ["available_bytes", "hold_new_blas", "one_blas_thread"]

# These bring a BLAS of their own, which a search for libraries finds only once they are loaded.
_BLAS_CARRIERS = ("scipy.linalg", "sksparse.cholmod", "scs", "mosek")


class _BlasThreads:
    """Holds BLAS to one thread while any call of ours is running.

    Our vector operations are too short to share, NumPy's and SciPy's pools spin against each
    other, and sums would depend on the number of cores.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._calls = 0
        self._carriers: list[str] | None = None
        self._controller: Any = None
        self._limits: list[Any] = []
        if hasattr(os, "register_at_fork"):  # a child must not inherit the lock while it is held
            acquire, release = self._lock.acquire, self._lock.release
            os.register_at_fork(before=acquire, after_in_parent=release, after_in_child=release)

    @contextmanager
    def single(self) -> Iterator[None]:
        _claim_blas_buffers()
        with self._lock:
            if self._search() or self._calls == 0:
                self._hold()
            self._calls += 1
        try:
            yield
        finally:
            with self._lock:
                self._calls -= 1
                while self._calls == 0 and self._limits:
                    self._limits.pop().restore_original_limits()

    def hold_new(self) -> None:
        """Extend the limit to a library that was loaded during the call."""
        with self._lock:
            if self._calls and self._search():
                self._hold()

    def _search(self) -> bool:
        """Look for libraries again if there may be a new one, and say whether that was so."""
        carriers = [name for name in _BLAS_CARRIERS if name in sys.modules]
        if carriers == self._carriers:
            return False
        from threadpoolctl import ThreadpoolController

        self._carriers, self._controller = carriers, ThreadpoolController()
        return True

    def _hold(self) -> None:
        self._limits.append(self._controller.limit(limits=1, user_api="blas"))


@cache
def _claim_blas_buffers() -> None:
    """Make NumPy's and SciPy's BLAS take their work space now, while there is room for it.

    OpenBLAS maps it on first use, and ends the process or spins if the addresses have run out.
    """
    from scipy.linalg.lapack import dpotrf

    if not has_room(THREAD_RESERVE):
        raise MemoryError("There is no memory left to compute in. Free some, or raise the limit.")
    np.linalg.cholesky(np.eye(2))
    dpotrf(np.eye(2))


_threads = _BlasThreads()
one_blas_thread, hold_new_blas = _threads.single, _threads.hold_new
