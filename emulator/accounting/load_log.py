"""The site's load, a row for each metering interval.

Energy, CO₂ and cost travel together as "amounts": an array whose first axis is (kWh, kg, cost).
"""

from collections.abc import Iterator
from typing import NamedTuple
from zoneinfo import ZoneInfo

from emulator.accounting.ledger import Ledger
from emulator.accounting.rate_table import RateTable
from scenarios.records import Rate
from stations.arrays import MS_PER_HOUR, Floats

_ROWS_AT_ONCE = 2000


class RowPart(NamedTuple):
    """The energy of a span that falls in one row, and for how long the two overlap."""

    start_ms: int
    overlap_ms: int  # 0 for energy from before the run, which has no row of its own
    energy_kwh: float


class LoadLog:
    """Writes the rows of `load`. A row's peak is the highest power read, and at least the row's mean.

    Pass `timely=False` where counters may lag behind their readings. A counter that catches up would
    then make a mean, and so a peak, that never flowed, so only the power that was read counts,
    and energy that a gap spreads over the row afterwards.
    """

    saved_state = (
        "start_ms peak_kw power_kw power_ms fallback_kwh energy_kwh boundary_ms per_kwh g_per_kwh "
        "fallback_share"
    )
    amount_names: tuple[str, ...] = ("energy_kwh", "co2_kg", "cost")
    _row_columns: tuple[str, ...] = ("start_ms", "end_ms", *amount_names, "peak_kw", "g_per_kwh")

    def __init__(
        self,
        ledger: Ledger,
        carbon: Rate,
        price: Rate | None,
        zone: ZoneInfo,
        start_ms: int,
        *,
        timely: bool = True,
    ) -> None:
        self._ledger = ledger
        self.rates = RateTable(carbon, price, zone, len(self.amount_names))
        self.zone, self.priced = zone, price is not None
        self._unwritten: list[tuple[float | None, ...]] = []
        self.run_start_ms = self.start_ms = start_ms
        self._timely = timely
        self._peak_kw = 0.0
        self._power_kw = 0.0
        self._power_ms = start_ms
        self.fallback_kwh = 0.0
        self._energy_kwh = 0.0
        self._look_ahead()

    def add(self, energy_kwh: float) -> None:
        """Add energy to the open row."""
        self._energy_kwh += energy_kwh

    def all_fallback_kwh(self) -> float:
        """The energy that was booked at the fallback intensity, that of the open row included."""
        return self.fallback_kwh + self._energy_kwh * self._fallback_share

    def note_power(self, power_kw: float, now_ms: int) -> None:
        """Take the site's power after a reading or a change. It counts once it has lasted for some time."""
        if now_ms > self._power_ms:
            self._peak_kw = max(self._peak_kw, self._power_kw, power_kw)
        self._power_kw, self._power_ms = power_kw, now_ms

    def note_change(self, power_kw: float, now_ms: int) -> None:
        """`note_power` after a change that no reading came before. Power only falls between changes."""
        self.note_power(0.0, now_ms)
        self._power_kw = power_kw

    def close_row(self, end_ms: int) -> None:
        """End the row at `end_ms`, which is no later than `boundary_ms`."""
        if end_ms > self.start_ms:
            self._unwritten.append(self._row(end_ms))
            if len(self._unwritten) >= _ROWS_AT_ONCE:
                self._write_rows()
            self.fallback_kwh += self._energy_kwh * self._fallback_share
            self.start_ms, self._energy_kwh, self._peak_kw = end_ms, 0.0, 0.0
            if end_ms >= self.boundary_ms:
                self._look_ahead()

    def write_open_row(self, end_ms: int) -> None:
        """Write every row to the ledger, the open one as far as `end_ms`."""
        if end_ms > self.start_ms or self._energy_kwh:
            self._unwritten.append(self._row(end_ms))
        self._write_rows()

    def spread(
        self, start_ms: int, end_ms: int, energy_kwh: float, *, estimated: bool = True
    ) -> Iterator[tuple[int, Floats]]:
        """Add energy evenly over a time that has passed. Yields each row's start and its amounts."""
        for part in self.parts(start_ms, end_ms, energy_kwh):
            yield part.start_ms, self.add_late(part, estimated=estimated)

    def parts(self, start_ms: int, end_ms: int, energy_kwh: float) -> list[RowPart]:
        """Divide energy among the rows of a span. What lies before the run goes to its first row."""
        start_ms = min(start_ms, end_ms - 1)
        rows = [(self.start_ms, end_ms)] if end_ms > self.start_ms else []
        if start_ms < self.start_ms:
            self._write_rows()
            rows[:0] = self._ledger.connection.execute(
                "SELECT start_ms, end_ms FROM load_rows WHERE start_ms < ? AND end_ms > ? AND start_ms >= "
                "coalesce((SELECT max(start_ms) FROM load_rows WHERE start_ms <= ?), 0) ORDER BY start_ms",
                (min(end_ms, self.start_ms), start_ms, start_ms),
            )
        overlaps = [(from_ms, min(to_ms, end_ms) - max(from_ms, start_ms)) for from_ms, to_ms in rows]
        span_ms = end_ms - start_ms
        parts = [RowPart(from_ms, ms, energy_kwh * (ms / span_ms)) for from_ms, ms in overlaps]
        if before_ms := span_ms - sum(part.overlap_ms for part in parts):
            parts.append(RowPart(self.run_start_ms, 0, energy_kwh * (before_ms / span_ms)))
        return parts

    def add_late(self, part: RowPart, *, estimated: bool) -> Floats:
        """Add one of `parts` to its row as energy from the grid, and return its amounts."""
        if part.start_ms == self.start_ms:
            self.add(part.energy_kwh)
            return part.energy_kwh * self.per_kwh
        rates = self.rates.at(part.start_ms)
        amounts = part.energy_kwh * rates.per_kwh
        self._ledger.connection.execute(
            "UPDATE load_rows SET energy_kwh = energy_kwh + ?1, co2_kg = co2_kg + ?2, cost = cost + ?3,"
            f" peak_kw = max(peak_kw, ?4 * (energy_kwh + ?1) * {MS_PER_HOUR} / (end_ms - start_ms))"
            " WHERE start_ms = ?5",
            (*amounts[:3].tolist(), self._mean_counts(part, estimated), part.start_ms),
        )
        self.fallback_kwh += part.energy_kwh * rates.fallback_share
        return amounts

    def _mean_counts(self, part: RowPart, estimated: bool) -> bool:
        """Whether late energy may raise its row's peak to the row's mean."""
        return part.overlap_ms > 0 and (estimated or self._timely)

    def _look_ahead(self) -> None:
        """Find the rates in force, and the next midnight or change of rate, which no row may cross."""
        self.boundary_ms, self.per_kwh, self._g_per_kwh, self._fallback_share = self.rates.at(self.start_ms)

    def _open_amounts(self) -> list[float]:
        kwh = self._energy_kwh
        return [kwh * rate for rate in self.per_kwh.tolist()]

    def _row(self, end_ms: int) -> tuple[float | None, ...]:
        kwh, kg, cost = self._open_amounts()[:3]
        lasted_ms = end_ms - self.start_ms
        peak_kw = max(self._peak_kw, kwh * MS_PER_HOUR / lasted_ms if self._timely and lasted_ms else 0.0)
        return self.start_ms, end_ms, kwh, kg, cost if self.priced else None, peak_kw, self._g_per_kwh

    def _write_rows(self) -> None:
        self._ledger.connection.executemany(
            f"REPLACE INTO load_rows ({', '.join(self._row_columns)})"
            f" VALUES ({', '.join('?' * len(self._row_columns))})",
            self._unwritten,
        )
        self._unwritten.clear()
