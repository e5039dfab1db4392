"""The benchmarks; see README.md in this folder."""

import os

# Every contender gets one thread, unless the caller says otherwise. The libraries read these when
# they load, so they are set before any import.
THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "OMP_THREAD_LIMIT")
for _name in THREAD_VARIABLES:
    os.environ.setdefault(_name, "1")
