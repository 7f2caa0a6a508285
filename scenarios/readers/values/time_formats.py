"""Where the parts of a date and a time of day stand in a cell, for each usual way to write them."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from scenarios.readers.spelling import fold
from scenarios.readers.values.shapes import LONGEST_VALUE, Span, shape_of
from scenarios.readers.values.zones import ABBREVIATION_MINUTES, LOCAL_ABBREVIATIONS

_MONTH_NAMES = (
    "january januar janner janvier januari enero gennaio janeiro",
    "february februar fevrier februari febrero febbraio fevereiro",
    "march marz maerz mrz mars maart mrt marts marzo marco",
    "april avril abril aprile",
    "may mai mei maj mayo maggio maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout augustus augusti agosto",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre desember diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag freitag "
    "samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche maandag dinsdag woensdag donderdag "
    "vrijdag zaterdag zondag"
)
_IGNORED_WORDS = {name[:length] for name in _WEEKDAYS.split() for length in (2, 3, 4, 5, 20)}
_IGNORED_WORDS |= {
    "t",
    "at",
    "um",
    "om",
    "a",
    "kl",
    "klo",
    "uhr",
    "h",
    "de",
    "of",
    "st",
    "nd",
    "rd",
    "th",
    "er",
}

_AFTER_CLOCK = (
    r"(?:\s*(?P<half>[ap])\.?\s?m\b\.?)?"
    r"(?:\s*(?:utc|gmt)?(?P<sign>[-+−])(?P<offset_h>00?)(?::?(?P<offset_m>00))?(?!0))?"
)
_SECONDS = r"(?P<second>00)(?:[.,](?P<fraction>0{1,3})0*)?"
_CLOCKS = [
    re.compile(clock + _AFTER_CLOCK, re.IGNORECASE)
    for clock in (
        rf"(?<![0+])(?P<hour>00?):(?P<minute>00)(?::{_SECONDS})?(?!0)",
        rf"(?<=^0{{8}})[T _:]?(?P<hour>00)(?P<minute>00)(?:{_SECONDS})?(?!0)",
        rf"(?<=.{{6}}[\sT])(?P<hour>00?)[.h](?P<minute>00)(?:\.{_SECONDS})?(?!0)",
        r"^(?P<hour>00?)h(?P<minute>00)$",
        r"(?:(?<=0T)|(?<!\S)(?=00?\s*[ap]m))(?P<hour>00?)(?!0)",
    )
]


@dataclass(frozen=True)
class TimeFormat:
    """Where each part's digits are. With `order_is_open`, `day` and `month` are the first two numbers."""

    year: Span | None = None
    month: Span | None = None
    day: Span | None = None
    month_named: int = 0
    order_is_open: bool = False
    dotted: bool = False
    hour: Span | None = None
    minute: Span | None = None
    second: Span | None = None
    fraction: Span | None = None
    half: str = ""  # "a" or "p"
    offset_sign: int = 0
    offset_h: Span | None = None
    offset_m: Span | None = None
    named_offset_minutes: int | None = None


def is_time(text: str) -> bool:
    """Whether it is shaped as a date, a time of day or both. Digits alone are a number."""
    return not text.isdigit() and time_format_of(shape_of(text)) is not None


@lru_cache(maxsize=4096)
def time_format_of(shape: str) -> TimeFormat | None:
    """The format of cells of this shape, or None if they are neither a date nor a time of day."""
    if len(shape) > LONGEST_VALUE or "0" not in shape:
        return None
    if shape.count(":") > 1:  # of an interval, its start
        shape = re.sub(r"(0:00(?: \([A-Z]+\))?)\s+[-–]\s+0.*", r"\1", shape)
    rest = re.sub(r"(\[[\w/+-]+\]|\([A-Za-z ]{9,}\))$", "", shape)  # a zone's name after its offset
    form = TimeFormat()
    if clock := next(filter(None, (pattern.search(rest) for pattern in _CLOCKS)), None):
        if rest != shape and not clock["sign"]:
            return None
        spans = {name: clock.span(name) for name, text in clock.groupdict().items() if text}
        form = TimeFormat(
            hour=spans["hour"],
            minute=spans.get("minute"),
            second=spans.get("second"),
            fraction=spans.get("fraction"),
            half=(clock["half"] or "").lower(),
            offset_sign={None: 0, "+": 1}.get(clock["sign"], -1),
            offset_h=spans.get("offset_h"),
            offset_m=spans.get("offset_m"),
        )
        rest = rest[: clock.start()] + " " * len(clock[0]) + rest[clock.end() :]
    if re.search(r"[^\w\s.,/()'-]", rest):
        return None
    for word in map(fold, re.findall(r"[^\W\d_]+", rest)):
        if word in _MONTHS:
            form = replace(form, month_named=_MONTHS[word])
        elif clock and word in ABBREVIATION_MINUTES:
            form = replace(form, named_offset_minutes=ABBREVIATION_MINUTES[word])
        elif word not in _IGNORED_WORDS and word not in LOCAL_ABBREVIATIONS:
            return None
    return _with_date(form, rest)


def _with_date(form: TimeFormat, rest: str) -> TimeFormat | None:
    spans = [match.span() for match in re.finditer("0+", rest)]
    widths = "".join("d" if end - start <= 2 else str(end - start) for start, end in spans)
    if form.month_named:
        if widths not in ("d4", "dd", "4d"):
            return None
        day, year = reversed(spans) if widths == "4d" else spans
        return replace(form, year=year, day=day)
    if not spans:
        return form if form.hour else None
    if widths == "8" and re.fullmatch(r"0{8}[\sZ]*", rest):
        return replace(form, year=(0, 4), month=(4, 6), day=(6, 8))
    if rest == "0000-00":
        return replace(form, year=spans[0], month=spans[1])
    if "," in rest[spans[0][0] : spans[-1][1]]:
        return None
    if widths == "4dd":
        return replace(form, year=spans[0], month=spans[1], day=spans[2])
    if widths in ("dd4", "ddd") and spans[2][1] - spans[2][0] > 1:
        dotted = rest[spans[0][1]] == "."
        return replace(form, day=spans[0], month=spans[1], year=spans[2], order_is_open=True, dotted=dotted)
    return None
