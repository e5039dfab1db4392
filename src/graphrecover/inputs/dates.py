"""Dates as people write them, and the order of day and month."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date

import numpy as np

from graphrecover.arrays import Floats
from graphrecover.errors import InputError, warn

DAY = 86_400  # seconds

# The places of the year, the month and the day, in a date of three numbers.
_YEAR_FIRST = (0, 1, 2)
_ORDERS = {"day/month/year": (2, 1, 0), "month/day/year": (2, 0, 1), "year/month/day": _YEAR_FIRST}
_NUMBERS = re.compile(r"(\d{1,4})([-/. ]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
_WEEKDAY = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b[.,]*", re.IGNORECASE)
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_LAST_SHORT_YEAR = 68  # as in POSIX, '68 is 2068 and '69 is 1969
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
    if digits not in (6, 8, 10, 12, 14) or (numbers % 1).any() or numbers.min() < 0:
        return None
    full = numbers.astype(np.int64) * 10 ** (14 - digits) + (10**6 if digits == 6 else 0)
    day, hour, minute, second = full // 10**6, full // 10**4 % 100, full // 100 % 100, full % 100
    years = day // 10**4
    if years.min() < _COMPACT_YEARS[0] or years.max() > _COMPACT_YEARS[1]:
        return None
    days = pd.to_datetime(day.astype(str), format="%Y%m%d", errors="coerce")
    if days.hasnans or hour.max() > 24 or max(minute.max(), second.max()) > 59:
        return None
    midnight = (days.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    seconds: Floats = midnight + 3600 * hour + 60 * minute + second
    return seconds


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


def _midnight(text: str, order: tuple[int, int, int]) -> float:
    with suppress(ValueError, OverflowError):
        day = _date(_WEEKDAY.sub("", text).strip(), order)
        return float(DAY * (day - date(1970, 1, 1)).days)
    return np.nan


def _date(text: str, order: tuple[int, int, int]) -> date:
    """The date, with three numbers taken in `order` if they need one. Raises `ValueError`."""
    if match := _NUMBERS.fullmatch(text):
        parts = match[1], match[3], match[4]
        year, month, day = (parts[i] for i in (_YEAR_FIRST if len(parts[0]) == 4 else order))
        return date(_year(year), int(month), int(day))
    if match := re.fullmatch(r"(\d{4})年?(\d\d|\d(?=月))月?(\d\d|\d(?=日))日?", text):
        return date(*map(int, match.groups()))
    if match := re.fullmatch(r"(\d{4})-?W(\d\d)(?:-?(\d))?", text):
        return date.fromisocalendar(int(match[1]), int(match[2]), int(match[3] or 1))
    if match := re.fullmatch(r"(\d{4})[- ]?Q(\d)|Q(\d)[- ](\d{4})", text):
        return date(int(match[1] or match[4]), 3 * int(match[2] or match[3]) - 2, 1)
    if match := re.fullmatch(r"(\d{4})[-/M](\d\d?)|(\d\d?)[-/.](\d{4})", text):
        return date(int(match[1] or match[4]), int(match[2] or match[3]), 1)
    return _with_month_name(text)


def _with_month_name(text: str) -> date:
    """Dates such as 31 January 2024, 31-Jan-24, Jan 31st, 2024 and Jan 2024."""
    (name,) = re.findall(r"[^\W\d]{3,}", text)
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 1 and len(numbers[0]) == 4:
        numbers.append("1")
    first, last = numbers
    day, year = (last, first) if len(first) == 4 else (first, last)
    return date(_year(year), _MONTHS.index(name[:3].lower()) + 1, int(day))


def _year(text: str) -> int:
    if len(text) not in (2, 4):
        raise ValueError(text)
    year = int(text)
    return year if len(text) == 4 else year + (2000 if year <= _LAST_SHORT_YEAR else 1900)
