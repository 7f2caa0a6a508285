"""Which of the site's and the feeders' limits a run broke, and by how much."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from emulator.accounting.ledger import Ledger
from emulator.checks.limits import AT_MOST
from emulator.reports.measures import counted, duration_text, number, time_text
from emulator.reports.tables import zone_of

# The ledger rounds peaks to this, so a load that is at its limit may seem to pass it.
_PEAK_DECIMALS = 2
_EXCEEDED = re.compile(r"(?P<name>.+): (?P<load>[\d.]+) of (?P<limit>[\d.e+-]+) (?P<unit>kW|A)", re.DOTALL)
_RESTORED = re.compile(r"(?P<name>.+): after \S+ s, at most (?P<load>[\d.]+) (?:kW|A)", re.DOTALL)


class PeakLoad(NamedTuple):
    """The highest load on the site in kW, or on one phase of a feeder in A. Export is negative."""

    name: str
    unit: str
    limit: float
    load: float
    # The load may have been higher at a time for which the ledger has no value.
    is_lower_bound: bool = False

    @property
    def share(self) -> float:
        """The load as a multiple of the limit."""
        return self._size / self.limit if self.limit else math.inf if self._size > 0 else 0.0

    @property
    def is_over(self) -> bool:
        """Whether the limit was broken."""
        return self._size > max(self.limit, round(self.limit, _PEAK_DECIMALS)) + 1e-6

    @property
    def text(self) -> str:
        """The load beside its limit, with enough decimals to show a slight excess."""
        decimals = _PEAK_DECIMALS if self.is_over and self._size - self.limit < 0.1 else 1
        load = f"{'at least ' * self.is_lower_bound}{number(self._size, decimals)} {self.unit}"
        load += " in export" * (self._size > self.load)
        limit = (
            f"against a limit of {self.limit:,g} {self.unit}" if self.limit < math.inf else "with no limit"
        )
        return f"{self.name} reached {load} {limit}"

    @property
    def _size(self) -> float:
        """A feeder's limit holds both ways, and the site's on import."""
        return abs(self.load) if self.unit == "A" else self.load


class Overload(NamedTuple):
    """A sentence on all of a run's excesses, the limits that were broken and the worst excesses in words."""

    is_brief: bool  # whether every excess was
    explanation: str
    peaks: list[PeakLoad]
    worst: list[str]

    @property
    def title(self) -> str:
        return "Brief excesses" if self.is_brief else "Overload"


def peak_load(limit: Mapping[str, Any]) -> PeakLoad:
    """The highest load of one entry in a ledger's `limit_loads`, or the worst if its limit changed."""
    peak = max(limit["peaks"], key=abs if limit["unit"] == "A" else float, default=0.0)
    load, limit_then = limit.get("worst") or (peak, limit["limit"])
    return PeakLoad(limit["name"], limit["unit"], math.inf if limit_then is None else limit_then, load)


def read_overload(ledger: Ledger, summary: Mapping[str, Any]) -> Overload | None:
    """What the run's loads broke, or None if they kept to every limit."""
    if not (violations := summary.get("limit_violations")):
        return None
    meta, zone = ledger.meta(), zone_of(ledger)
    if loads := meta.get("limit_loads"):
        peaks = [peak for peak in map(peak_load, loads["limits"]) if peak.is_over]
    else:
        peaks = _peaks_from_events(ledger)
    # A ledger of an earlier release does not tell the two kinds apart.
    overloads = summary.get("limit_overloads", violations)
    brief, reaction = violations - overloads, duration_text(summary.get("limit_reaction_s", 0))
    explanation = f"The load was over a limit for {duration_text(summary['limit_excess_s'])}, in "
    briefly = f"{brief:,} brief excess{'es' * (brief != 1)}"
    if not overloads:
        explanation += (
            f"{briefly}. None outlasted the controller's reaction time of {reaction}, "
            "so there was no overload."
        )
    elif brief:
        explanation += (
            f"{counted(overloads, 'overload')} and {briefly} that the controller ended within {reaction}."
        )
    else:
        explanation += f"{counted(overloads, 'overload')}."
    query = "SELECT count(*) FROM event_rows WHERE kind = 'limit-exceeded' AND instr(detail, ?)"
    if presumed := ledger.connection.execute(query, (AT_MOST,)).fetchone()[0]:
        explanation += (
            f" In {presumed:,} of these, a real port that showed no flow was counted at all that it may draw."
        )
    worst = [
        f"{time_text(each['start_ms'], zone)}, for {duration_text(each['duration_s'])}: "
        + PeakLoad(each["name"], each["unit"], each["limit"], each["load"]).text
        for each in meta.get("worst_excesses", ())
        if each["overload"] or not overloads
    ]
    return Overload(not overloads, explanation, sorted(peaks, key=lambda peak: -peak.share), worst)


def excess_s_from_events(ledger: Ledger, end_ms: int) -> float:
    """The time during which any limit was broken. chargeloop 0.1.0 stored the sum over the limits."""
    broken: set[str] = set()
    excess_ms = previous_ms = 0
    for time_ms, began, fields in _limit_events(ledger):
        excess_ms += (time_ms - previous_ms) * bool(broken)
        previous_ms = time_ms
        (broken.add if began else broken.discard)(fields["name"])
    return (excess_ms + (end_ms - previous_ms) * bool(broken)) / 1000


def _peaks_from_events(ledger: Ledger) -> list[PeakLoad]:
    """A ledger of chargeloop 0.1.0 has no loads by limit, and names a violation's peak only at its end."""
    peaks: dict[str, PeakLoad] = {}
    for _, began, fields in _limit_events(ledger):
        name, load = fields["name"], float(fields["load"])
        if began:
            peaks.setdefault(name, PeakLoad(name, fields["unit"], float(fields["limit"]), load))
        if peak := peaks.get(name):
            peaks[name] = peak._replace(load=max(peak.load, load), is_lower_bound=began)
    return list(peaks.values())


def _limit_events(ledger: Ledger) -> Iterator[tuple[int, bool, re.Match[str]]]:
    """The time of each, whether a violation began or ended then, and the fields of its text."""
    for time_ms, began, detail in ledger.connection.execute(
        "SELECT time_ms, kind = 'limit-exceeded', detail FROM event_rows "
        "WHERE kind IN ('limit-exceeded', 'limit-restored') ORDER BY time_ms, rowid"
    ):
        if fields := (_EXCEEDED if began else _RESTORED).fullmatch(detail):
            yield time_ms, bool(began), fields
