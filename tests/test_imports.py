import subprocess
import sys

import pytest

HEAVY = {"approx_chol", "click", "cvxpy", "matplotlib", "pandas", "pyamg", "sksparse"}


@pytest.mark.parametrize("package", ["graphrecover", "graphrecover_backends"])
def test_either_package_imports_first_and_loads_nothing_heavy(package):
    code = f"import sys, {package}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, check=True, text=True
    )
    assert not HEAVY & set(loaded.stdout.split())
