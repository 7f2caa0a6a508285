"""The site's load, a row for each metering interval.

Energy, CO₂ and cost travel together as "amounts": an array whose first axis is (kWh, kg, cost).
"""

from collections.abc import Iterator
from zoneinfo import ZoneInfo

from emulator.accounting.ledger import Ledger
from emulator.accounting.rate_table import RateTable
from scenarios.records import Rate
from stations.arrays import MS_PER_HOUR, Floats

_ROWS_AT_ONCE = 2000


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
        self.rates = RateTable(carbon, price, zone)
        self._priced = price is not None
        self._unwritten: list[tuple[float | None, ...]] = []
        self.start_ms = start_ms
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

    def spread(self, start_ms: int, end_ms: int, energy_kwh: float) -> Iterator[tuple[int, Floats]]:
        """Add energy evenly over a time that has passed. Yields each row's start and its amounts."""
        start_ms = min(start_ms, end_ms - 1)
        self._write_rows()
        rows = self._ledger.connection.execute(
            "SELECT start_ms, end_ms FROM load_rows WHERE start_ms < ? AND end_ms > ? AND start_ms >= "
            "coalesce((SELECT max(start_ms) FROM load_rows WHERE start_ms <= ?), 0) ORDER BY start_ms",
            (min(end_ms, self.start_ms), start_ms, start_ms),
        ).fetchall()
        left_kwh = energy_kwh
        for row_start_ms, row_end_ms in rows:
            overlap_ms = min(row_end_ms, end_ms) - max(row_start_ms, start_ms)
            rates = self.rates.at(row_start_ms)
            amounts = energy_kwh * overlap_ms / (end_ms - start_ms) * rates.per_kwh
            self._ledger.connection.execute(
                "UPDATE load_rows SET energy_kwh = energy_kwh + ?1, co2_kg = co2_kg + ?2, cost = cost + ?3,"
                f" peak_kw = max(peak_kw, (energy_kwh + ?1) * {MS_PER_HOUR} / (end_ms - start_ms))"
                " WHERE start_ms = ?4",
                (*amounts.tolist(), row_start_ms),
            )
            left_kwh -= amounts[0]
            self.fallback_kwh += float(amounts[0] * rates.fallback_share)
            yield row_start_ms, amounts
        if end_ms > self.start_ms or not rows:
            left_kwh = max(float(left_kwh), 0.0)
            self.add(left_kwh)
            yield self.start_ms, left_kwh * self.per_kwh

    def _look_ahead(self) -> None:
        """Find the rates in force, and the next midnight or change of rate, which no row may cross."""
        self.boundary_ms, self.per_kwh, self._g_per_kwh, self._fallback_share = self.rates.at(self.start_ms)

    def _row(self, end_ms: int) -> tuple[float | None, ...]:
        kwh, lasted_ms, (_, kg_per_kwh, price) = (
            self._energy_kwh,
            end_ms - self.start_ms,
            self.per_kwh.tolist(),
        )
        peak_kw = max(self._peak_kw, kwh * MS_PER_HOUR / lasted_ms if self._timely and lasted_ms else 0.0)
        cost = kwh * price if self._priced else None
        return self.start_ms, end_ms, kwh, kwh * kg_per_kwh, cost, peak_kw, self._g_per_kwh

    def _write_rows(self) -> None:
        self._ledger.connection.executemany(
            "REPLACE INTO load_rows (start_ms, end_ms, energy_kwh, co2_kg, cost, peak_kw, g_per_kwh)"
            " VALUES (?, ?, ?, ?, ?, ?, ?)",
            self._unwritten,
        )
        self._unwritten.clear()
