"""Dates as people write them. dateutil reads them, but for the order of day and month."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime
from typing import Any

import numpy as np
from dateutil.parser import parse, parserinfo

from graphrecover.arrays import Floats
from graphrecover.errors import InputError, warn

DAY = 86_400  # seconds
EPOCH = datetime(1970, 1, 1)

_ORDERS = {"day/month/year": "%d %m %y", "month/day/year": "%m %d %y", "year/month/day": "%y %m %d"}
_THREE_NUMBERS = re.compile(r"(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{1,4})\.?")
# Spellings that dateutil lacks, and what they stand for.
_RESPELT: dict[str, Any] = {
    r"(?i)\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b[.,]* *|日$|\bde\b": "",
    r"(?<=\d)[年月M](?=\d)": "-",
    r"^Q(\d)[- ](\d{4})$": r"\2Q\1",
    r"^(\d{4})[- ]?Q([1-4])$": lambda found: f"{found[1]}-{3 * int(found[2]) - 2}",
    r"^\d{4}-?W\d\d(-?\d)?$": lambda found: str(date.fromisoformat(found[0])),
    r"^(\d\d?)\.(\d{4})$": r"\2-\1",
    r"^(\d\d)(\d\d)(\d\d)$": r"\1-\2-\3",  # dateutil would guess each one's order afresh
    r"(?<=[^\W\d]{3})[^\W\d]+": "",  # a month goes by its first letters, in several languages
}
_COMPACT_YEARS = 1800, 2200  # outside these, a long number is taken for a count
# An order is taken if this share of its intervals are one step, and the other needs more steps by
# the first factor; or if the other needs more by the second.
_MOSTLY_EVEN, _MORE_STEPS, _FAR_MORE_STEPS = 0.75, 1.2, 5


def dates_of(texts: Sequence[str], clock: Floats) -> Floats:
    """Each date's midnight in seconds since 1970, or NaN. `clock` holds the times of day."""
    distinct, which = np.unique(texts, return_inverse=True)
    read = {
        name: np.array([_midnight(text, order) for text in distinct.tolist()])[which]
        for name, order in _ORDERS.items()
    }
    readable = np.any(~np.isnan(list(read.values())), axis=0)
    possible: dict[str, Floats] = {}
    for name, days in read.items():
        is_new = not any(np.array_equal(days, other, equal_nan=True) for other in possible.values())
        if is_new and not np.isnan(days[readable]).any():
            possible[name] = days
    if not possible:
        one, other = (
            texts[int(np.argmax(np.isnan(days) & readable))] for days in [*read.values()][:2]
        )
        raise InputError(
            f"The dates {other!r} and {one!r} do not have day and month in the same order. "
            "Write dates as 2024-01-31."
        )
    if len(possible) == 1 or not readable.all():
        return next(iter(possible.values()))
    return _evenest(possible, clock, texts)


def compact_dates(numbers: Floats) -> Floats | None:
    """The seconds since 1970, if all the numbers are dates such as 20240131 or 2024013113."""
    import pandas as pd

    digits = len(str(int(numbers.max())))
    if digits == 6 and _lack_centuries(numbers):
        return dates_of([f"{number:06.0f}" for number in numbers], np.zeros(len(numbers)))
    years = numbers // 10.0 ** (digits - 4)
    is_recent = _COMPACT_YEARS[0] <= years.min() <= years.max() <= _COMPACT_YEARS[1]
    if digits not in (6, 7, 8, 10, 12, 14) or (numbers % 1).any() or not is_recent:
        return None
    text = pd.Series(numbers.astype(np.int64)).astype(str)
    day = text.str[:8] + "01" * (digits == 6)
    days = pd.to_datetime(day, format="%Y%m%d", errors="coerce")
    if digits == 7 or (digits == 6 and days.hasnans):
        part, most, form = ("day", 366, "%Y%j") if digits == 7 else ("week", 53, "%G%V%u")
        if np.ptp(years) == 0 or (numbers % 10 ** (digits - 4)).max() > most:
            return None  # within one year, they count evenly as they are
        days = pd.to_datetime(text + "1" * (digits == 6), format=form, errors="coerce")
        taken = "plain numbers, which jump at New Year" if days.hasnans else "such"
        warn(
            f"Times such as {text[0]} look like a year and its {part}, and are read as {taken}. "
            "To leave no doubt, write dates as 2024-01-31."
        )
    clock = text.str[8:].str.ljust(6, "0").astype(np.int64).to_numpy()[:, None] // [10**4, 100, 1]
    if days.hasnans or (clock % 100 > [24, 59, 59]).any():
        return None
    seconds: Floats = (days - EPOCH).dt.total_seconds().to_numpy() + clock % 100 @ [3600, 60, 1]
    return seconds


def _lack_centuries(numbers: Floats) -> bool:
    """Whether numbers are days such as 240131. Counts and weeks would not all stop at 31."""
    months, days = np.divmod(numbers % 10_000, 100)
    is_valid = (months >= 1) & (months <= 12) & np.isin(days, range(1, 32))
    return bool(is_valid.all() and days.max() > 12 and np.ptp(months) > 0)


def _evenest(possible: dict[str, Floats], clock: Floats, texts: Sequence[str]) -> Floats:
    """The reading that spaces the times evenly, where the dates themselves allow several."""
    steps = {name: _steps(days + clock) for name, days in possible.items()}
    best, second = sorted(steps, key=lambda name: (steps[name][-1], np.ptp(possible[name])))[:2]
    example = texts[int(np.argmax(possible[best] != possible[second]))]
    one, other = (np.argsort(possible[name] + clock, kind="stable") for name in (best, second))
    is_alike = np.array_equal(steps[best], steps[second]) and np.array_equal(one, other)
    is_even = np.mean(np.diff(steps[best], prepend=0) == 1) >= _MOSTLY_EVEN
    margin = _MORE_STEPS if is_even else _FAR_MORE_STEPS
    if not is_alike and steps[second][-1] < margin * steps[best][-1]:
        raise InputError(
            f"Dates such as {example!r} could be {best} or {second}, and the rows' spacing does "
            "not tell. Write dates as 2024-01-31."
        )
    reason = "the values are the same either way" if is_alike else "that spaces the rows evenly"
    warn(
        f"Dates such as {example!r} could be {best} or {second}. They are read as {best}: "
        f"{reason}. To leave no doubt, write dates as 2024-01-31."
    )
    return possible[best]


def _steps(seconds: Floats) -> Floats:
    """How many usual steps each distinct time is after the first."""
    spacing = np.diff(np.unique(seconds))
    if len(spacing) == 0:
        return np.zeros(1)
    usual = np.quantile(spacing, 0.5, method="lower")
    steps: Floats = np.cumsum(np.maximum(np.rint(spacing / usual), 1))
    return steps


class _Posix(parserinfo):  # type: ignore[misc]
    """As in POSIX, '68 is 2068 and '69 is 1969. dateutil's own pivot moves with today's date."""

    def convertyear(self, year: int, century_specified: bool = False) -> int:
        return (
            year if year > 99 or century_specified else datetime.strptime(f"{year:02}", "%y").year
        )


def _midnight(text: str, order: str) -> float:
    """A date's start, with three numbers taken in `order`; NaN if it lacks its year or month."""
    with suppress(ValueError, OverflowError):
        for pattern, meant in _RESPELT.items():
            text = re.sub(pattern, meant, text).strip()
        if found := _THREE_NUMBERS.fullmatch(text):
            order = order.replace("y", "Y") if len(found[4]) == 4 else order
            return (datetime.strptime(" ".join(found.group(1, 3, 4)), order) - EPOCH).days * DAY
        if re.match(r"\d{4}\W+\d+\W+\d+\W*$", text):  # dateutil would swap an impossible month
            text = "{}{:0>2}{:0>2}".format(*re.findall(r"\d+", text))
        one, other = (
            parse(text, _Posix(), default=datetime(n, n, 1), ignoretz=True) for n in (1, 3)
        )
        return (one - EPOCH).total_seconds() if one == other else np.nan
    return np.nan
