"""Compiled loops over plain arrays. An install without a C compiler lacks them.

Ask `kernels.available()` before importing any module of this package. Each `.pyx` file has a stub
beside it for the type checker, and a plain NumPy twin in the tests.
"""

import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int32]

_COMPILERS = {
    "win32": 'Microsoft C++ Build Tools, with "Desktop development with C++"',
    "darwin": "`xcode-select --install`",
    "linux": "`apt install gcc python3-dev`, or `dnf install gcc python3-devel`",
}


@cache
def available() -> bool:
    """Whether the kernels were compiled for this interpreter."""
    names = [source.stem for source in Path(__file__).parent.glob("*.pyx")]
    return bool(names) and all(find_spec(f"{__name__}.{name}") for name in names)


def remedy() -> str:
    """How to get the kernels on this system."""
    compiler = _COMPILERS.get(sys.platform, "with Python's headers")
    return (
        f"Install a C compiler ({compiler}), then install graphrecover again with pip's "
        "--force-reinstall and --no-cache-dir."
    )
