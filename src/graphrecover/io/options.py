"""What the user may say about a file where its content leaves doubt."""

from dataclasses import dataclass

from graphrecover.errors import InputError

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True)
class Options:
    """Overrides for reading one file. `None` leaves a choice to the content."""

    separator: str | None = None
    decimal: str | None = None
    header: bool | None = None
    id_column: str | None = None
    weights: str | None = None
    k: int | None = None
    flag_prefix: str = "--"  # a command reads two files, and each has its own flags

    def __post_init__(self) -> None:
        for name in ("separator", "id_column", "weights"):
            if not isinstance(value := getattr(self, name), str | None):
                raise InputError(f"{name} must be text, not {value!r}.")
        mark = self.delimiter
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0'):
            raise InputError(f"separator must be one character, 'tab' or 'space', not {mark!r}.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if not isinstance(self.header, bool | None):
            raise InputError(f"header must be True or False, not {self.header!r}.")

    @property
    def delimiter(self) -> str | None:
        """The separator as a character; a space stands for any run of spaces and tabs."""
        return _SEPARATOR_NAMES.get(self.separator or "", self.separator)

    @property
    def weight_column(self) -> str | None:
        """The column, attribute or variable that `weights` names."""
        if self.weights in (None, "unit", "affinity", "inverse"):
            return None
        return str(self.weights).removeprefix("inverse:")

    def named(self, option: str) -> str:
        """An option as messages give it: in Python, then on the command line."""
        return f"{option} ({self.flag_prefix}{option.replace('_', '-')})"
