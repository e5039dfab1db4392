"""The `graphrecover` command. It only parses, calls the Python interface and prints."""

import atexit
import errno
import gc
import io
import os
import stat
import sys
import warnings
from collections import UserDict
from functools import cache
from importlib import import_module
from typing import Any, NoReturn

import click

from graphrecover import __version__
from graphrecover.cli.terminal import relayed, say, with_flags
from graphrecover.errors import NOTES, GraphRecoverError, GraphRecoverWarning, InputError

# Each command and its module, in the order that a newcomer needs them.
_MODULES = {
    "demo": "about",
    "fill": "fill",
    "interpolate": "interpolate",
    "fill-series": "fill_series",
    "recover": "recover",
    "bounds": "bounds",
    "classify": "classify",
    "estimate": "recover",
    "suggest": "recover",
    "compare": "compare",
    "info": "about",
    "backends": "about",
}
_STDOUT = 1  # its file descriptor
# In a picture, an id in a script that the font lacks shows as boxes, and warns for each letter.
_MISSING_GLYPH = "Glyph .* missing|Matplotlib currently does not support"


class _OnFirstUse(UserDict[str, Any]):
    """Imports a command when it is looked up, so that a job loads no other."""

    def __getitem__(self, name: str) -> Any:
        return getattr(import_module(f"{__name__}.{self.data[name]}"), name.replace("-", "_"))


class _Commands(click.Group):
    """Turns every expected failure into one line and an exit status."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        def worded(said: Any) -> str:
            return with_flags(said, self.commands.get(ctx.invoked_subcommand or ""))

        warn_once = cache(lambda message: say(f"warning: {message}"))
        note_once = cache(lambda message: say(f"note: {message}"))
        # A command, unlike a function, has the process and so the filters to itself.
        with warnings.catch_warnings(), relayed(NOTES, lambda said: note_once(worded(said))):
            warnings.simplefilter("always", GraphRecoverWarning)
            # pyogrio and rasterio remark on a map that, like its input, has no coordinate system.
            warnings.filterwarnings("ignore", "'crs' was not provided|The given matrix is equal to")
            warnings.filterwarnings("ignore", _MISSING_GLYPH)
            warnings.showwarning = lambda message, *_, **__: warn_once(worded(message))
            try:
                return super().invoke(ctx)
            except InputError as error:
                _fail(worded(error), 2)
            except GraphRecoverError as error:
                _fail(worded(error), 1)
            except MemoryError:
                _fail("Out of memory. Use a smaller graph, or a machine with more memory.", 1)
            except KeyboardInterrupt:
                _fail("Interrupted.", 130)
            except BrokenPipeError:
                raise  # click ends quietly
            except OSError as error:
                if _is_closed_windows_pipe(error):
                    os.dup2(os.open(os.devnull, os.O_WRONLY), _STDOUT)  # for the flush at exit
                    sys.exit(1)
                _fail(f"The system refused to go on ({error}).", 1)


def _is_closed_windows_pipe(error: OSError) -> bool:
    """Windows reports a write to a closed pipe as an invalid argument."""
    is_invalid = error.errno == errno.EINVAL and error.filename is None
    return is_invalid and stat.S_ISFIFO(os.fstat(_STDOUT).st_mode)


def _fail(message: str, status: int) -> NoReturn:
    say(f"error: {message}")
    sys.exit(status)


@click.group(
    cls=_Commands,
    commands=_OnFirstUse(_MODULES),
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="graphrecover")
def cli() -> None:
    """Fill in a signal on a graph from a few noisy measurements.

    Start with `graphrecover demo`, then `graphrecover fill edges.csv labels.csv`. For a proved
    bound on the error, use `recover`.
    """


def main() -> None:
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            # Ids and symbols must survive in redirected output, whatever the locale.
            encoding = None if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    # The collector need not search the imported modules for garbage, now or at the end.
    gc.freeze()
    atexit.register(gc.freeze)
    # On Windows, click would take a value such as "*" for a pattern of file names.
    cli(prog_name="graphrecover", windows_expand_args=False)
