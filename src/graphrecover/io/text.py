"""Text in any common encoding, as UTF-8 with one kind of line end."""

import codecs
import math
import re
import unicodedata
from contextlib import suppress

from graphrecover.errors import InputError, Option

ASSUMED = "Windows-1252"
# Other code pages cannot be told from these, or from each other, in a short table.
_DETECTED = {"utf_8": "UTF-8", "cp1252": ASSUMED} | {
    f"utf_{bits}{order}": f"UTF-{bits}" for bits in (16, 32) for order in ("", "_le", "_be")
}


def normalized(
    data: bytes, encoding: str | None = None, option: Option | None = None
) -> tuple[bytes, str]:
    """The text as UTF-8 with line feeds, and the encoding that it had. `option` sets that."""
    if encoding or not data.isascii() or b"\0" in data[:4]:
        text, encoding = _decode(data, encoding, option or Option("encoding"))
        # macOS stores 'é' as two characters; ids must match however they were typed.
        data = unicodedata.normalize("NFC", text.replace("\ufeff", "")).encode()
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if (place := data.find(b"\0")) >= 0:
        raise InputError(
            f"Line {line_at(data, place)} has a NUL character, so the file is damaged or is not "
            "text. Export it again, as CSV for instance."
        )
    return data, encoding or "UTF-8"


def line_at(text: bytes, offset: int) -> int:
    """The number of the line that holds the byte at `offset`."""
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
        f"The file is not valid {given or f'UTF-8, UTF-16 or {ASSUMED}'} text, nor of a binary "
        "format that can be read here. Export it as CSV in UTF-8, or set " + option + "."
    )
