"""Parting a cell into its date, its time of day and its zone, and reading the first two with pandas."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from scenarios.arrays import Floats
from scenarios.local_times import DAY_MS
from scenarios.readers.spelling import fold
from scenarios.readers.values.shapes import LONGEST_VALUE, shape_of
from scenarios.readers.values.zones import ABBREVIATIONS

# pandas knows only English months. These are how they begin in the languages of `vocabulary`.
_MONTHS = "jan|ene|gen fe[bv] ma[ae]?r|mr[zt] a[bpv]r ma[ijyg] jun|juin|giu jul|juil|lug aug|aou|ago se[pt] "
_MONTHS += "o[cktu]t nov de[csz]|dic"
_FILLERS = re.compile(
    r"\b(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so|ma|wo|vr|za|zo|lu|me|je|ve)(?:\w?|\w*(?:[dt]a[gy]|di|ch|che))"
    rf"|tues|thurs?|t|at?|[uo]m|klo?|uhr|h|de|of|st|[nr]d|er|{ABBREVIATIONS})\b"
)
# These three match shapes, in which every digit is 0.
_CLOCK = re.compile(
    r"(?P<clock>(?<![0+])00?:00(?::00(?:[.,]0+)?)?|(?:(?<=^0{8})|(?<=^0{8}[T _:]))0000(?:00(?:\.0+)?)?"
    r"|(?:(?<=.{6}[\sT])|^(?=00?h00$))00?[.h]00(?:\.00)?|(?<=0T)00|(?<!\S)00?(?=\s*[ap]m))(?!0)"
    r"(?:\s*(?P<half>[ap])\.?\s?m\b\.?)?"
    r"(?:\s*\(?(?:[a-z][a-z_/ ]{1,30})?(?P<offset>[-+−]00?(?::?00)?)(?![-/]?0)\)?"
    r"(?: ?\[[\w/+-]+\]| ?\([a-z ]{9,}\)| [a-z]+/[\w/]+)?)?",
    re.IGNORECASE,
)
INTERVAL = re.compile(
    r"(0:00(?:Z| ?[AP]M|[-+]00:00)?(?: \([A-Z]+\))?)(?:/|\s+(?:[-–]|to|bis|tot|à)\s+)0.*:.*"
)
# By the shape of a date in plain words. `{}` stands for the order that the whole file must settle.
_DATE_FORMATS = {
    "0000 00? 00?": "%Y %m %d",
    "0{8}": "%Y%m%d",
    "00? 00? 0000": "{} %Y",
    "00? 00? 00": "{} %y",
    "00? m00 0000": "%d m%m %Y",
    "00? m00 00": "%d m%m %y",
    "m00 00? 0000": "m%m %d %Y",
    "m00 00? 00": "m%m %d %y",
    "0000 m00 00?": "%Y m%m %d",
    "0000-00": "%Y-%m",
}


class Parts(NamedTuple):
    """Where the parts stand in the cells of one shape. A part that they lack is an empty slice."""

    date: slice
    date_format: str
    clock: slice
    half: str  # "a", "p" or empty
    zone: slice


def is_time(text: str) -> bool:
    """Whether it is shaped as a date, a time of day or both. Digits alone are a number."""
    return not text.isdigit() and parts_of(shape_of(text)) is not None


@lru_cache(maxsize=4096)
def parts_of(shape: str) -> Parts | None:
    """The parts of cells of this shape, or None if they are neither a date nor a time of day."""
    if len(shape) > LONGEST_VALUE or "0" not in shape:
        return None
    shape = INTERVAL.sub(r"\1", shape)  # of an interval, its start
    clock = _CLOCK.search(shape)
    before, after = (shape[: clock.start()], shape[clock.end() :]) if clock else (shape, "")
    plain = shape_of(_plain_date(f"{before} {after}"))
    date_format = next((form for known, form in _DATE_FORMATS.items() if re.fullmatch(known, plain)), "")
    if not clock:
        return Parts(slice(len(shape)), date_format, slice(0), "", slice(0)) if date_format else None
    if plain and not date_format:
        return None
    named = re.compile(rf"(?i)(?<![a-z])({ABBREVIATIONS})\b").search(shape, clock.end())
    zone = slice(*clock.span("offset")) if clock["offset"] else slice(*named.span()) if named else slice(0)
    date = slice(len(shape)) if "0" in after else slice(len(before))
    return Parts(date, date_format, slice(*clock.span("clock")), (clock["half"] or "").lower(), zone)


@lru_cache(maxsize=4096)  # A log's columns and their samples have the same dates.
def _plain_date(text: str) -> str:
    """Its numbers and its month, with spaces between: `Mo, 25. März 2024` gives `25 m03 2024`."""
    tokens = r"\d+(?:,\d+)*|[^\W\d_]+|[^\w\s.,/()'-]|(?<=^\d{4})-(?=\d\d$)"
    text = " ".join(re.findall(tokens, fold(text).strip(" :|@_–")))
    for number, beginning in enumerate(_MONTHS.split(), 1):
        text = re.sub(rf"\b(?:{beginning})[a-z]{{0,7}}\b", f"m{number:02}", text)
    return " ".join(_FILLERS.sub("", text).replace(" - ", "-").split())


def read_days(dates: list[str], date_format: str) -> dict[str, Floats]:
    """Days since 1970 for each order of day, month and year; NaN for a date that does not exist."""
    plain = []
    for date in dates:
        if clock := _CLOCK.search(shape_of(date)):
            date = f"{date[: clock.start()]} {date[clock.end() :]}"
        # Tools pad the year 14 to 0014. The year 0001 is not padded: it stands for "never".
        plain.append(re.sub(r"\b00(?!0[01])(?=[0-6]\d\b)", "20", _plain_date(date)))
    formats = {"dmy": date_format.format("%d %m"), "mdy": date_format.format("%m %d")}
    formats["ymd"] = "%y %m %d" if date_format == "{} %y" else formats["dmy"]
    days = {form: _since_1970(plain, form, "D") for form in set(formats.values())}
    return {order: days[form] for order, form in formats.items()}


def read_clocks_ms(clocks: list[str], half: str) -> Floats:
    """Milliseconds since midnight for times of day that have one shape; NaN where there is no such time."""
    joined = "\0".join(clocks).replace(",", ".").replace("h", ":")
    joined = joined.replace(".", ":") if clocks[0].find(".") in (1, 2) else joined
    iso = ("\0" + joined).replace("\0", "\0001970-01-01T").replace("1T24", "2T00")
    clock_ms = np.floor(_since_1970(iso.split("\0")[1:], "ISO8601", "ms"))
    if half:
        noon_ms = 43_200_000
        clock_ms = np.where(clock_ms < 46_800_000, clock_ms % noon_ms + noon_ms * (half == "p"), clock_ms)
    return np.where(clock_ms <= DAY_MS, clock_ms, np.nan)


def _since_1970(texts: list[str], form: str, unit: str) -> Floats:
    times = pd.to_datetime(np.array(texts, object), format=form, errors="coerce", cache=False).to_numpy()
    return np.where(np.isnat(times), np.nan, times.astype(f"datetime64[{unit}]").astype(np.int64))
