"""What a report covers: its period, the groups that it adds up, and the contracts for its electricity."""

import re
from collections.abc import Mapping
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Annotated, Any, NamedTuple
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator

from scenarios.errors import InputError
from scenarios.fields import Section
from scenarios.flags import from_flags, keys_of
from scenarios.inputs import Intensity, Name, TableFile
from scenarios.local_times import instant_ms

EARLIEST_MS, LATEST_MS = -(2**62), 2**62


def _stretch(value: object) -> tuple[datetime, datetime]:
    """When a year, a month or a day begins and ends. A time does both."""
    text = str(value).strip()
    try:
        if not (match := re.fullmatch(r"(\d{4})(?:-(\d\d?))?(?:-(\d\d?))?", text)):
            first = after = datetime.fromisoformat(text if ":" in text else "")
        else:
            first = datetime.combine(date(*(int(part or 1) for part in match.groups())), time())
            after = first + timedelta(days=1 if match[3] else 31 if match[2] else 366)
            after = after if match[3] else after.replace(day=1)
    except (ValueError, OverflowError):
        raise ValueError(f"'{text}' is not a date; write it as in 2025-12-31") from None
    if not 1970 <= first.year < 2100:
        raise ValueError(f"'{text}' is not between 1970 and 2099")
    return first, after


class Period(NamedTuple):
    """From one instant up to another. A side without a bound is `EARLIEST_MS` or `LATEST_MS`."""

    from_ms: int = EARLIEST_MS
    to_ms: int = LATEST_MS

    @property
    def bounds_ms(self) -> list[int]:
        """Those of the two that are set."""
        return [bound_ms for bound_ms in self if EARLIEST_MS < bound_ms < LATEST_MS]

    def within(self, other: "Period") -> "Period":
        """The part of this period that lies in the other."""
        return Period(max(self.from_ms, other.from_ms), min(self.to_ms, other.to_ms))

    def or_else(self, start_ms: int, end_ms: int) -> tuple[int, int]:
        """The bounds, with these in place of any that is not set."""
        return (
            start_ms if self.from_ms == EARLIEST_MS else self.from_ms,
            end_ms if self.to_ms == LATEST_MS else self.to_ms,
        )


class Scope(Section):
    """The flags that `account` and `report` share."""

    from_: Annotated[datetime, BeforeValidator(lambda value: _stretch(value)[0])] | None = None
    to: Annotated[datetime, BeforeValidator(lambda value: _stretch(value)[1])] | None = None
    group_by: Name | None = None
    vehicles: TableFile | None = None
    contracts: TableFile | None = None
    residual_carbon: Intensity | None = None

    @property
    def files(self) -> list[Path]:
        """The files that it names."""
        return [table.file for table in (self.vehicles, self.contracts) if table and table.file]

    def period(self, zone: ZoneInfo) -> Period:
        """The period, with dates and times that name no zone taken in this one."""
        period = Period(
            instant_ms(self.from_, zone) if self.from_ else EARLIEST_MS,
            instant_ms(self.to, zone) if self.to else LATEST_MS,
        )
        if period.from_ms >= period.to_ms:
            raise InputError("--to is before --from.")
        return period


def read_scope(flags: Mapping[str, Any]) -> Scope:
    """The scope that a command's flags give."""
    keys = keys_of(Scope, flags)
    for name in ("vehicles", "contracts"):
        overrides = keys_of(TableFile, flags, f"{name}_")
        if name in keys:
            keys[name] = from_flags(TableFile, f"--{name}-", {**overrides, "file": keys[name]})
        elif overrides:
            raise InputError(f"--{name}-{next(iter(overrides)).replace('_', '-')} needs --{name}.")
    if "vehicles" in keys and "group_by" not in keys:
        raise InputError("--vehicles is a table of groups. Name its column with --group-by.")
    return from_flags(Scope, "--", keys)
