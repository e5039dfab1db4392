"""The file that a name means, and writing it: whole or not at all, and never over an input."""

import os
import secrets
import shutil
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from graphrecover.errors import InputError

FilePath = str | os.PathLike[str]
# From `kill`, a closed terminal, Ctrl-\, a limit on processor time, and Windows' Ctrl-Break.
_ENDINGS = ("SIGTERM", "SIGHUP", "SIGQUIT", "SIGXCPU", "SIGBREAK")


def expanded(path: FilePath) -> Path:
    """The file that a name means, for readers and writers alike: ~ is the home folder."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path's own can raise)


@contextmanager
def atomic_path(path: FilePath, inputs: Iterable[FilePath] = ()) -> Iterator[Path]:
    """A temporary name with the same suffix, which replaces `path` if the block succeeds."""
    destination = destination_of(path, inputs)
    temporary = destination.with_name(f".partial-{secrets.token_hex(8)}{Path(path).suffix}")
    with exit_on_signals():
        try:
            temporary.touch(exist_ok=False)
            if destination.exists():
                shutil.copymode(destination, temporary)
            yield temporary
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())  # a full disk may show only now
            temporary.replace(destination)
        except OSError as error:
            raise not_written(path, error) from None
        finally:
            temporary.unlink(missing_ok=True)


def not_written(path: FilePath, error: OSError) -> InputError:
    is_held = isinstance(error, PermissionError)
    remedy = "Close the file if another program has it open" if is_held else "Free some space"
    return InputError(
        f"{path}: Nothing was written ({error.strerror or error}). {remedy}, or choose another "
        "place."
    )


def destination_of(path: FilePath, inputs: Iterable[FilePath]) -> Path:
    """The real file behind `path`, once it is known to be safe to replace."""
    try:
        destination = Path(os.path.realpath(expanded(path)))
        exists = destination.exists()
        if exists and any(f.exists() and destination.samefile(f) for f in map(expanded, inputs)):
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


@contextmanager
def exit_on_signals() -> Iterator[None]:
    """Raise `SystemExit` for a signal that would end the process at once.

    One that the program handles or ignores, as under `nohup`, is left alone. So are all of them
    outside the main thread, where Python allows no handler to be set.
    """
    is_main = threading.current_thread() is threading.main_thread()
    known = [getattr(signal, name) for name in _ENDINGS if is_main and hasattr(signal, name)]
    taken = [number for number in known if signal.getsignal(number) == signal.SIG_DFL]
    is_ending = False

    def end(number: int, _: object) -> None:
        nonlocal is_ending
        if not is_ending:  # a hang-up often comes twice, and must not cut the clean-up short
            is_ending = True
            sys.exit(128 + number)

    try:
        for number in taken:
            signal.signal(number, end)
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
