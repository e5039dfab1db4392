"""What this machine offers: memory, and BLAS threads."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any


def available_bytes() -> float:
    """The memory that this process could still take, within any container or address limit."""
    import psutil

    room = [float(psutil.virtual_memory().available)]
    process = psutil.Process()
    used = process.memory_info()
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            room.append(int(Path("/sys/fs/cgroup", name).read_text()) - used.rss)
    if hasattr(psutil, "RLIMIT_AS"):
        limit = process.rlimit(psutil.RLIMIT_AS)[0]
        if limit != psutil.RLIM_INFINITY:
            room.append(limit - used.vms)
    return min(room)


class _BlasThreads:
    """Holds BLAS to one thread while any call of ours is running.

    Our vector operations are too short to share, NumPy's and SciPy's pools spin against each
    other, and sums would depend on the number of cores.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._calls = 0
        self._controller: Any = None
        self._limits: Any = None

    @contextmanager
    def single(self) -> Iterator[None]:
        with self._lock:
            if self._controller is None:
                import scipy.linalg  # noqa: F401  (a pool is found only once it is loaded)
                from threadpoolctl import ThreadpoolController

                self._controller = ThreadpoolController()
            if self._calls == 0:
                self._limits = self._controller.limit(limits=1, user_api="blas")
            self._calls += 1
        try:
            yield
        finally:
            with self._lock:
                self._calls -= 1
                if self._calls == 0:
                    self._limits.restore_original_limits()


one_blas_thread = _BlasThreads().single
