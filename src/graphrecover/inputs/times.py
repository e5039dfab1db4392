"""Times, in the spellings that people save, as numbers that can be ordered and subtracted."""

import re
import warnings
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from itertools import takewhile
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from dateutil.parser import parse

from graphrecover.arrays import Floats
from graphrecover.errors import InputError, warn
from graphrecover.inputs.counters import elapsed
from graphrecover.inputs.dates import DAY, EPOCH, compact_dates, dates_of

_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ][\d:.]{2,}(Z|[+-]\d\d(?::?\d\d)?)?)?")
_CLOCK = re.compile(
    r"(?:(?<=\d)T|\bat\s+|(?<![\d:+]))"
    r"(?P<clock>\d\d?(?:[:h]\d\d(?::\d\d(?:[.,]\d+)?)?|(?=\s*[ap]\.?m\b))(?:\s*[ap]\.?m\b\.?)?)"
    r"(?:\s*(?:UTC|GMT)?\s*(?P<offset>[+-]\d{1,2}(?::?\d\d)?))?"
    r"(?:\s*[(\[]?(?P<zone>[a-z]+(?:/[\w+-]+)*)[)\]]?(?=\s*(?:\d{4})?$))?",
    re.IGNORECASE,
)
_BASIC = re.compile(r"^(\d{4})(\d\d)(\d\d)[T _](\d\d):?(\d\d)?:?(\d\d)?")
_BARE_HOUR = re.compile(r"^(\d+[-/.]\d+[-/.]\d+[T ]\d{1,2})h?$")
_SPAN = re.compile(r"(.*?(?<![\d:])(\d\d?):(\d\d)) ?[-–] ?(\d\d?):(\d\d)")
# Hours east of Greenwich, for the names that come in pairs. A record with only one name needs none.
_ZONES = {
    "Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "BST": 1, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2,
    "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "AST": -4, "ADT": -3, "EST": -5, "EDT": -4,
    "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8,
    "AEST": 10, "AEDT": 11, "ACST": 9.5, "ACDT": 10.5, "NZST": 12, "NZDT": 13,
}  # fmt: skip
_MOST_REPEATS = 0.1  # of the rows; more come from hours of the day, or from tables that were joined
_REMEDY = "Write times as 2024-01-31 13:00, with an offset such as +01:00 if they need one."


@dataclass(frozen=True)
class Times:
    """A number for each time. If `dated`, it is in seconds since 1970, by UTC if zoned."""

    numbers: Floats
    dated: bool = False
    again: Floats | None = None  # its second coming, in the hour that ends summer time


def times_of_rows(written: Any) -> Times:
    """The times of a table with a row for each. Rows that have none are even steps, in order."""
    times, rows = parse_times(written), np.arange(len(written), dtype=np.float64)
    if times is None:
        return Times(rows)
    starts_again = {-1, 1} <= set(np.sign(np.diff(times.numbers)))
    repeats = len(rows) - len(np.unique(times.numbers))
    if not times.dated and starts_again and repeats > _MOST_REPEATS * len(rows):
        warn(
            "The rows' times have no dates, and go round again, so the rows are taken to be in "
            "order and evenly spaced. If equal ones are the same moment, sort the table by them."
        )
        return Times(rows)
    return times


def parse_times(written: Any, nodes: Any = 0) -> Times | None:
    """The times in a pandas Index, or None if it holds something else, such as 'a', 'b', 'c'.

    Where the clocks go back, the second row that one of `nodes` has at a time is an hour later.
    """
    import pandas as pd

    if isinstance(written, pd.MultiIndex):
        return _by_levels(written)
    codes, distinct = pd.factorize(written)
    if (codes < 0).any():
        raise InputError(
            f"Row {np.argmin(codes) + 1:,} of the table has no time. Give it one, or remove it."
        )
    is_category = distinct.dtype == "category"
    times = _distinct_times(pd.Index(distinct.tolist()) if is_category else distinct)
    if times is None or times.again is None:
        return times and Times(times.numbers[codes], times.dated)
    numbers, rows = times.numbers[codes], pd.DataFrame({"time": codes, "node": nodes})
    is_second = rows.duplicated(keep="first" if numbers[0] <= numbers[-1] else "last")
    return Times(np.where(is_second, times.again[codes], numbers), dated=True)


def _by_levels(written: Any) -> Times | None:
    """The steps of a sorted MultiIndex such as a date and an hour, as grouping leaves one."""
    levels = [written.get_level_values(level) for level in range(written.nlevels)]
    is_plain = all(own.dtype.kind in "iuMmO" and not own.hasnans for own in levels)
    if not (is_plain and written.is_unique and written.is_monotonic_increasing):
        return None
    counters = []
    for level in levels:
        with warnings.catch_warnings(action="ignore"), suppress(InputError):
            if times := parse_times(level):
                counters.append(times.numbers)
    return Times(elapsed(np.column_stack(counters))) if len(counters) == len(levels) else None


def _distinct_times(written: Any) -> Times | None:
    import pandas as pd

    if isinstance(written, pd.PeriodIndex):
        written = written.to_timestamp()
    if isinstance(written, pd.DatetimeIndex):
        return Times(_seconds(written), dated=True)
    if hasattr(written[0], "calendar"):  # cftime's, whose years may have 360 days or no leap day
        return Times(np.array([(time - written[0]).total_seconds() for time in written]), True)
    if isinstance(written, pd.TimedeltaIndex):
        return Times(written.total_seconds().to_numpy())
    if written.dtype.kind in "iuf":
        return _numbered(written.to_numpy(np.float64))
    texts = _starts([" ".join(str(time).split()) for time in written])
    numbers = pd.to_numeric(pd.Series(texts).str.replace(",", "."), errors="coerce")
    if numbers.notna().all():
        return _numbered(numbers.to_numpy(np.float64))
    if numbers.notna().mean() > 1 / 2:
        raise InputError(
            f"{texts[numbers.isna().argmax()]!r} is no time. Correct it, or remove its row."
        )
    iso = [_ISO.fullmatch(text) for text in texts]
    if all(iso) and len({match[1] is None for match in iso if match}) == 1:
        stamps = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
        if not stamps.hasnans:
            return Times(_seconds(stamps), dated=True)
    return _spelled(texts)


def _starts(texts: list[str]) -> list[str]:
    """Without the ends of spans such as 13:00-14:00, which unlike offsets move with the clock."""
    spans = [*takewhile(bool, map(_SPAN.fullmatch, texts))]
    clocks = np.array([span.groups()[1:] for span in spans if span], int).reshape(-1, 4)
    lengths = clocks @ [-60, -1, 60, 1] % (DAY // 60)
    if len(spans) < len(texts) or len(set(lengths)) != 1 or not np.ptp(clocks, axis=0).any():
        return texts
    return [span[1] for span in spans if span]


def _seconds(stamps: Any) -> Floats:
    in_utc = stamps if stamps.tz is None else stamps.tz_convert(None)
    seconds: Floats = (in_utc.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    return seconds


def _numbered(numbers: Floats) -> Times:
    if not np.isfinite(numbers).all():
        raise InputError("A time is infinite. Correct it, or remove its row.")
    seconds = compact_dates(numbers)
    return Times(numbers) if seconds is None else Times(seconds, dated=True)


def _spelled(texts: list[str]) -> Times | None:
    """Times as a date, a clock and a zone, any of which all of them may lack."""
    days, clocks, zones = zip(*map(_split, texts), strict=True)
    clock = np.array(clocks)
    if not any(days) and not np.isnan(clock).any():
        midnights = np.append(0, np.cumsum(np.diff(clock) < 0))
        return Times(
            clock + DAY * midnights if midnights[-1] == 1 and clock[-1] < clock[0] else clock
        )
    seconds = dates_of(days, np.nan_to_num(clock)) + clock
    unread = np.isnan(seconds)
    if unread.all():
        counted = [re.fullmatch(r"(\D*)(\d+)(\D*)", text) for text in texts]  # t1, t2, …
        if all(counted) and len({match.group(1, 3) for match in counted if match}) == 1:
            return Times(np.array([float(match[2]) for match in counted if match]))
        if re.search(r"\d{4}|\d:\d", texts[0]):
            warn(
                f"Times such as {texts[0]!r} are not understood, so the rows are taken to be in "
                f"order and evenly spaced. {_REMEDY}"
            )
        return None
    if unread.any():
        raise InputError(f"{texts[np.argmax(unread)]!r} is no time. {_REMEDY}")
    first, second = seconds - _offsets(texts, zones, seconds)
    return Times(first, True, np.maximum(first, second) if (second > first).any() else None)


def _split(text: str) -> tuple[str, float, str]:
    """The date as text; the seconds since midnight, or NaN if no clock shows that; and the zone."""
    text = _BASIC.sub(lambda m: f"{m[1]}-{m[2]}-{m[3]} {m[4]}:{m[5] or '00'}:{m[6] or '00'}", text)
    text = _BARE_HOUR.sub(r"\1:00", text)
    match = _CLOCK.search(text)
    if match is None:
        return text, 0.0, ""
    day = f"{text[: match.start()]} {text[match.end() :]}".strip(" ,_-")
    return day, _since_midnight(match["clock"]), match["offset"] or match["zone"] or ""


@lru_cache(maxsize=DAY)
def _since_midnight(clock: str) -> float:
    if found := re.fullmatch(r"(.+:\d\d):60|24[:h][0:.]*", clock):  # a leap second, or a day's end
        return _since_midnight(found[1] or "23:59") + 60
    try:
        clock = re.sub(r"(?i)^((?:1[3-9]|2\d)\D.*?) *p\.?m\.?$", r"\1", clock)  # as in 13:00 PM
        return float((parse(clock, default=EPOCH) - EPOCH).total_seconds())
    except ValueError:
        return np.nan


def _offsets(texts: list[str], zones: tuple[str, ...], seconds: Floats) -> Floats:
    """The seconds ahead of UTC at each local time: when it first comes, and when it last does."""
    known = {zone: _zone(zone) for zone in sorted(set(zones))}
    for zone in (zone for zone in known if known[zone] is None):
        other = next((text for text, own in zip(texts, zones, strict=True) if own != zone), None)
        if other is None and "/" not in zone:
            return np.zeros((2, 1))
        fault = f"the unknown zone {zone}" if zone else "no zone"
        beside = f", so it cannot be compared with {other!r}" if other else ""
        raise InputError(f"The time {texts[zones.index(zone)]!r} has {fault}{beside}. {_REMEDY}")
    local: list[Any] = [
        (EPOCH + timedelta(seconds=wall)).replace(tzinfo=known[zone])
        for wall, zone in zip(seconds.tolist(), zones, strict=True)
    ]
    return np.array(
        [[t.replace(fold=f).utcoffset().total_seconds() for t in local] for f in (0, 1)]
    )


def _zone(name: str) -> tzinfo | None:
    try:
        if name.upper() in _ZONES:
            return timezone(timedelta(hours=_ZONES[name.upper()]))
        if name[:1] in ("+", "-"):
            padded = re.sub(r"(?<=[+-])(?=\d(:?\d\d)?$)", "0", name)
            return datetime.strptime(padded.ljust(5, "0"), "%z").tzinfo
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None
