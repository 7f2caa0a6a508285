"""Whether a miniature circuit breaker of a feeder's rating would have tripped.

IEC 60898-1 bounds the curve by these tests, at multiples of the rating: 1.13 must not trip within an hour,
and 1.45 must. From cold, 2.55 trips after more than 1 s, and within 60 s, or 120 s above 32 A. The magnetic
release acts between 3 and 5 for type B, 5 and 10 for C, and 10 and 20 for D.

Between those points the bimetal is a first-order lag: heat' = (multiple² - heat) / time constant.
"""

import math

import numpy as np

from emulator.checks.findings import Finding, Findings
from emulator.checks.spans import Span
from stations.arrays import Floats, indices_of
from stations.site import Site

MAGNETIC_MULTIPLES = {"B": (3, 5), "C": (5, 10), "D": (10, 20)}
# Just inside the standard's bounds, since a lag never quite reaches the value that it tends to.
_FASTEST_MULTIPLE, _SLOWEST_MULTIPLE = 1.131, 1.449
_TEST_MULTIPLE = 2.55


class Release:
    """One edge of the curve, for each of some poles. They start cold, and again after a trip."""

    def __init__(self, thermal: float, test_s: Floats, magnetic: float) -> None:
        """It trips at last at the multiple `thermal`, after `test_s` at 2.55, and at once at `magnetic`."""
        self._trip_heat, self._magnetic = thermal**2, magnetic
        self._constant_ms = 1000 * test_s / -math.log(1 - self._trip_heat / _TEST_MULTIPLE**2)
        self._heat = np.zeros(len(test_s))

    def carry(self, multiple: Floats, duration_ms: int) -> dict[int, int]:
        """Carry these multiples of the ratings, and return after how many ms each pole that trips does."""
        before, final = self._heat, multiple**2
        self._heat = final + (before - final) * np.exp(-duration_ms / self._constant_ms)
        trips = {}
        for pole in indices_of((self._heat > self._trip_heat) | (multiple >= self._magnetic)).tolist():
            ratio = (final[pole] - before[pole]) / (final[pole] - self._trip_heat)
            trips[pole] = round(self._constant_ms[pole] * math.log(ratio)) * (multiple[pole] < self._magnetic)
            self._heat[pole] = 0
        return trips


class BreakerJudge:
    """A trip is certain if even the slowest breaker would trip, and would not without the cars."""

    def __init__(self, site: Site, curve: str) -> None:
        self._site, self._curve = site, curve
        self._rows = indices_of(site.in_amps)
        self._rating_a = site.limits[self._rows]
        may, must = MAGNETIC_MULTIPLES[curve]
        slow_s = np.where(self._rating_a > 32, 120.0, 60.0)
        self._fastest = Release(_FASTEST_MULTIPLE, np.ones(len(slow_s)), may)
        self._slowest, self._without_cars = (Release(_SLOWEST_MULTIPLE, slow_s, must) for _ in range(2))
        self._overloaded_anyway: set[int] = set()
        self._worst: dict[str, Finding] = {}  # by feeder, since one pole opens all three

    def take(self, span: Span) -> None:
        """Heat each pole for this span."""
        multiple, lasted_ms = abs(span.load[self._rows]) / self._rating_a, span.until_ms - span.from_ms
        base_multiple = abs(span.base_load[self._rows]) / self._rating_a
        self._overloaded_anyway |= self._without_cars.carry(base_multiple, lasted_ms).keys()
        for release, verb in ((self._fastest, "could"), (self._slowest, "would")):
            for pole, after_ms in release.carry(multiple, lasted_ms).items():
                anyway = pole in self._overloaded_anyway or base_multiple[pole] >= _SLOWEST_MULTIPLE
                self._note_trip(pole, span.from_ms + after_ms, multiple[pole], verb, anyway=anyway)

    def findings(self) -> Findings:
        """One finding at most for each feeder."""
        return Findings().plus(self._worst.values())

    def statement(self) -> str | None:
        """The worst finding in a sentence or two. None if the site has no feeder."""
        if not self._worst:
            return (
                f"No type {self._curve} breaker of a feeder's rating would have tripped."
                if len(self._rows)
                else None
            )
        worst = min(self._worst.values(), key=lambda each: (not each.counted, "could" in each.detail, each))
        return f"On {worst.subject}, a{worst.detail[1:]} {worst.reason}"

    def _note_trip(self, pole: int, at_ms: int, multiple: float, verb: str, *, anyway: bool) -> None:
        name, rating_a = self._site.names[self._rows[pole]], self._rating_a[pole]
        if verb == "could":
            reason = "Only a breaker near the fast edge of IEC 60898-1 would."
        elif anyway:
            reason = "It would have without the cars too."
        else:
            reason = "So would the slowest one that IEC 60898-1 allows."
        detail = f"A {self._curve}{rating_a:g} breaker {verb} have tripped, at {multiple * rating_a:.1f} A."
        finding, feeder = Finding(int(at_ms), name, detail, verb == "would" and not anyway, reason), name[:-3]
        earlier = self._worst.get(feeder)
        if not earlier or (finding.counted, "would" in detail) > (earlier.counted, "would" in earlier.detail):
            self._worst[feeder] = finding
