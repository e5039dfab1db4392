"""A file's content, unpacked and decoded, with a record of how it was read."""

import codecs
import math
import os
import re
import stat
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import import_module
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

from graphrecover.caching import cached_property
from graphrecover.errors import InputError, Message, Option, Text, message_of, note, warn
from graphrecover.io.limits import check_bytes
from graphrecover.io.options import Options
from graphrecover.names import find_name
from graphrecover.paths import FilePath, expanded

_COMPRESSIONS = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh[1-9](1AY|\x17rE)", "lzma": rb"\xfd7zXZ\0"}
_CHUNK = 2**22
_ASSUMED = "Windows-1252"
# Other code pages cannot be told from these, or from each other, in a short table.
_DETECTED = {"utf_8": "UTF-8", "cp1252": _ASSUMED} | {
    f"utf_{bits}{order}": f"UTF-{bits}" for bits in (16, 32) for order in ("", "_le", "_be")
}
# Control characters, and those that reorder or break a line.
_UNPRINTABLE = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_LIBRARIES = {
    "parquet": ("pyarrow",),
    "netcdf": ("xarray", "netCDF4", "pyproj"),
    "xlsx": ("openpyxl", "defusedxml"),
    "mesh": ("meshio",),
    "geo": ("geopandas", "pyogrio", "rasterio"),
}


class Source:
    """The bytes of one file, and the notes that its readers leave for `info`."""

    def __init__(self, path: Path, options: Options | None = None) -> None:
        self.path, self.options = path, options or Options()
        self.notes: dict[str, str] = {}
        self.question: Message | None = None  # on whether the edges' weights are the true ones
        name = re.sub(r"\.(gz|bz2|xz)$", "", path.name.lower())
        self.suffix = Path(name).suffix
        self.data = _read(path)
        self.stored = len(self.data)
        for module, magic in _COMPRESSIONS.items():
            if re.match(magic, self.data):
                self.notes["compression"] = {"bz2": "bzip2", "lzma": "xz"}.get(module, module)
                self.data = _decompress(self.data, module)
                break
        if not self.data or self.data.isspace():
            raise InputError("The file is empty. Export it again.")

    @cached_property
    def text(self) -> bytes:
        """The content as UTF-8, with line feeds."""
        data, given, encoding = self.data, self.options.encoding, "UTF-8"
        option = self.options.named("encoding")
        if given or not data.isascii() or b"\0" in data[:4]:
            text, encoding = _decode(data, given, option)
            # macOS stores 'é' as two characters; ids must match however they were typed.
            data = unicodedata.normalize("NFC", text.replace("\ufeff", "")).encode()
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if (place := data.find(b"\0")) >= 0:
            raise InputError(
                f"Line {line_at(data, place)} has a NUL character, so the file is damaged or is "
                "not text. Export it again, as CSV for instance."
            )
        self.notes["encoding"] = encoding
        if encoding == _ASSUMED and given is None:
            self.warn(
                f"The text is not UTF-8, and is read as {_ASSUMED}. If its letters come out wrong, "
                "save it as UTF-8, or set " + option + ", such as to cp1250."
            )
        return data

    def layer_among(self, known: list[str], likeliest: list[str]) -> str:
        """The sheet or layer that the user names, or else the only one of the `likeliest`."""
        wanted = self.options.layer
        found = likeliest if wanted is None else [known[n] for n in find_name(known, wanted)]
        if len(found) != 1:
            several, option = "Several sheets or layers could be meant", self.options.named("layer")
            cause = several if found else f"There is no {wanted!r}"
            listed = ", ".join(map(repr, (found or known)[:12]))
            raise InputError(f"{cause}. Set " + option + f" to one of {listed}.")
        return found[0]

    def beside(self, *names: str) -> bytes | None:
        """The content of the first file in this folder with one of `names`, in any letter case."""
        folder = {other.name.lower(): other for other in self.path.parent.iterdir()}
        for name in names:
            for found in (self.path.with_name(name), folder.get(name.lower())):
                if found is not None and found.is_file():
                    return _read(found)
        return None

    def warn(self, message: Text) -> None:
        """Tell the user something that bears on the result."""
        warn(f"{self.path}: " + message)

    def note(self, message: Text) -> None:
        """Tell the user of a choice that the file itself has settled."""
        note(f"{self.path}: " + message)

    def note_open_end(self) -> None:
        """Counts cannot show that a file was cut inside its last number; only its line end can."""
        if not self.text[-1:].isspace():
            self.note("The last line has no line end. If the file was cut short, copy it again.")


@contextmanager
def opened(path: FilePath, options: Options | None = None) -> Iterator[Source]:
    """The file at `path`. Any `InputError` raised while it is in use gains its name."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not a {type(path).__name__}.")
    with naming(path):
        yield (source := Source(expanded(path), options))
        options = source.options
        if options.where and "where" not in source.notes:
            raise InputError(
                "This file has no rows for " + options.named("where") + " to choose among. Leave "
                "it out, or save the data as a table."
            )
        if options.layer and not {"sheet", "layer"} & source.notes.keys():
            unused = options.named("layer")
            raise InputError("This file has no use for " + unused + ". Leave it out.")


@contextmanager
def naming(path: FilePath) -> Iterator[None]:
    """Put the file's name before any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: " + message_of(error)) from None


@contextmanager
def refusing_damage(kind: str) -> Iterator[None]:
    """Around a library's reader, which may raise anything at all on a damaged file."""
    try:
        yield
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"The {kind} data is damaged or cut short ({cause}). Copy or export the file again."
        ) from None


@contextmanager
def copied(files: Mapping[str, bytes], kind: str) -> Iterator[str]:
    """For a library that reads only from disk: the path of the first of `files`, by suffix."""
    with TemporaryDirectory() as folder, refusing_damage(kind):
        for suffix, content in files.items():
            Path(folder, f"copy{suffix}").write_bytes(content)
        yield str(Path(folder, f"copy{next(iter(files))}"))


def _read(path: Path) -> bytes:
    try:
        status = path.stat()
        if stat.S_ISREG(status.st_mode):
            check_bytes(status.st_size, status.st_size)
        elif not stat.S_ISFIFO(status.st_mode):
            raise InputError("This is a folder or a device. Give the name of a file.")
        return path.read_bytes()
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"The file cannot be opened ({cause}). Check its name.") from None


def _decompress(data: bytes, module: str) -> bytes:
    packed, content = BytesIO(data), BytesIO()
    with refusing_damage("compressed"), import_module(module).open(packed) as stream:
        while chunk := stream.read(_CHUNK):
            content.write(chunk)
            check_bytes(content.tell(), packed.tell())
    return content.getvalue()


def members(source: Source) -> dict[str, bytes]:
    """The content of each member, within the limit on decompression."""
    with refusing_damage("zip"), ZipFile(BytesIO(source.data)) as archive:
        entries = archive.infolist()
        check_bytes(sum(entry.file_size for entry in entries), source.stored)
        # Only deflate can be told to stop at the declared size.
        if any(entry.compress_type not in (ZIP_STORED, ZIP_DEFLATED) for entry in entries):
            raise ValueError("its method of compression is not deflate")
        # Asking for one byte more reaches the end, where the checksum is compared.
        return {entry.filename: archive.open(entry).read(entry.file_size + 1) for entry in entries}


def line_at(text: bytes, offset: int) -> int:
    return text.count(b"\n", 0, offset) + 1


def quoted(text: str | bytes) -> str:
    """A short, printable excerpt for a message."""
    text = text[:200].decode(errors="replace") if isinstance(text, bytes) else text
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _decode(data: bytes, given: str | None, option: Option) -> tuple[str, str]:
    from charset_normalizer import from_bytes

    declared = re.match(rb"\s*<\?xml[^>]*encoding *= *.(?!(?i:utf))([\w.-]+)", data[:200])
    given = given or ("UTF-8" if data.startswith(codecs.BOM_UTF8) else None)
    stated = [given] if given else ["UTF-8"] * (b"\0" not in data[:4])
    for encoding in stated + ([declared[1].decode()] if declared and not given else []):
        with suppress(UnicodeError, LookupError):
            return data.decode(encoding), encoding
    # A table's codes and symbols are no prose, so no reading is ruled out for being a mess.
    choices = [*_DETECTED] if b"\0" in data else ["cp1252"]
    if not given and (found := from_bytes(data, cp_isolation=choices, threshold=math.inf).best()):
        return str(found), _DETECTED[found.encoding]
    raise InputError(
        f"The file is not valid {given or f'UTF-8, UTF-16 or {_ASSUMED}'} text, nor of a binary "
        "format that can be read here. Export it as CSV in UTF-8, or set " + option + "."
    )


def printable(text: str) -> str:
    """`text` with each control character spelt out, as in '\\x1b', so that nothing obeys it."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def require_extra(extra: str, format: str | None = None) -> None:
    """Fail with the line that installs `extra`, unless it is there. `format` needs it."""
    missing = [name for name in _LIBRARIES[extra] if find_spec(name) is None]
    if missing:
        needed = f"the extra [{extra}]" if format else " and ".join(missing)
        raise InputError(
            f"{format or '.' + extra} files need {needed}: run `pip install {' '.join(missing)}`, "
            "or use CSV."
        )
