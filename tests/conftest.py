import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    """The folder of public graphs. Without it a test skips, except in CI."""
    folder = os.environ.get("GRAPHRECOVER_DATA")
    if folder and Path(folder, "expected.tsv").is_file():
        return Path(folder)
    stop = pytest.fail if os.environ.get("CI") else pytest.skip
    return stop("set GRAPHRECOVER_DATA to the folder of public graphs")
