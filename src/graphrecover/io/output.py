"""Writing results: whole or not at all, and never over an input."""

import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from graphrecover.errors import InputError
from graphrecover.io.extras import require_extra
from graphrecover.io.source import FilePath

if TYPE_CHECKING:
    import pandas as pd

TABLE_SUFFIXES = (".csv", ".tsv", ".json", ".parquet", ".xlsx")


def check_output(
    path: FilePath | None, inputs: Iterable[FilePath] = (), suffixes: Iterable[str] = TABLE_SUFFIXES
) -> None:
    """Fail now, before any long work, if `path` could not or should not be written."""
    if path is None:
        return
    suffix = Path(path).suffix.lower()
    _destination(path, inputs)
    if suffix not in suffixes:
        raise InputError(f"{path}: The name must end in one of {', '.join(suffixes)}.")
    if suffix in (".parquet", ".xlsx"):
        require_extra(suffix[1:])


def write_table(
    frame: "pd.DataFrame", path: FilePath | None, inputs: Iterable[FilePath] = ()
) -> None:
    """Write the columns of `frame` as the name of `path` says, or as CSV to standard output."""
    from graphrecover.io import writers

    if path is None:
        writers.write_stream(frame, sys.stdout)
        return
    check_output(path, inputs)
    with atomic_path(path) as temporary:
        writers.BY_SUFFIX[Path(path).suffix.lower()](frame, temporary)


@contextmanager
def atomic_path(path: FilePath, inputs: Iterable[FilePath] = ()) -> Iterator[Path]:
    """A temporary name with the same suffix, which replaces `path` if the block succeeds."""
    destination = _destination(path, inputs)
    temporary = destination.with_name(f".partial-{secrets.token_hex(8)}{Path(path).suffix}")
    try:
        temporary.touch(exist_ok=False)
        if destination.exists():
            shutil.copymode(destination, temporary)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())  # a full disk may show only now
        temporary.replace(destination)
    except OSError as error:
        raise InputError(
            f"{path}: Nothing was written ({error.strerror or error}). Free some space, or choose "
            "another place."
        ) from None
    finally:
        temporary.unlink(missing_ok=True)


def _destination(path: FilePath, inputs: Iterable[FilePath]) -> Path:
    """The real file behind `path`, once it is known to be safe to replace."""
    try:
        destination = Path(os.path.realpath(path))
        exists = destination.exists()
        if exists and any(Path(other).exists() and destination.samefile(other) for other in inputs):
            fault = "This is an input, and is never overwritten"
        elif exists and not destination.is_file():
            fault = "This is a folder or a device"
        elif not destination.parent.is_dir():
            fault = "Its folder does not exist"
        elif not os.access(destination.parent, os.W_OK | os.X_OK):
            fault = "Its folder is read-only"
        elif exists and not os.access(destination, os.W_OK):
            fault = "The file is read-only"
        else:
            return destination
    except OSError as error:
        fault = str(error.strerror)
    raise InputError(f"{path}: {fault}. Choose another name for the output.")
