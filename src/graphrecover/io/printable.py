"""Text from a file, made safe to show."""

import re

# Control characters, and those that reorder or break a line.
_UNPRINTABLE = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """`text` with each control character spelt out, as in '\\x1b', so that nothing obeys it."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)
