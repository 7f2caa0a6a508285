"""Booking the cars' energy by its source, in a run with a building or a roof."""

from collections import defaultdict

import numpy as np

from emulator.accounting.bookkeeper import Bookkeeper, LateEnergy, SessionSource
from emulator.accounting.ledger import Ledger
from emulator.accounting.load_log import RowPart
from emulator.accounting.site_log import SiteLog
from emulator.accounting.solar_claims import SolarClaims
from emulator.accounting.solar_share import divide_solar, port_powers
from stations.arrays import MS_PER_HOUR, Floats, Ints, any_nonzero, sum_of

# A port from which no energy is booked for this long is no longer taken to draw its last known power.
_LONGEST_PRESUMED_H = 2.0


class SiteBookkeeper(Bookkeeper):
    """Books each reading's energy to the grid, and moves its solar part once every port has been read.

    `slack_kwh` is how far each port's counter may differ from its power over one interval: its
    resolution, or infinity where it may lag. The other arguments are those of `Bookkeeper`.
    """

    saved_state = "claims undivided_kwh presumed_h first_kw last_kw booked_kwh seen_kwh seen_ms"
    load: SiteLog

    def __init__(
        self, ledger: Ledger, load: SiteLog, *, slack_kwh: Floats, vehicles: int, source: SessionSource | None
    ) -> None:
        super().__init__(
            ledger,
            load,
            ports=len(slack_kwh),
            vehicles=vehicles,
            zone=load.zone,
            priced=load.priced,
            source=source,
        )
        self._slack_kwh = slack_kwh
        self._claims = SolarClaims(len(slack_kwh))
        self._undivided_kwh, self._presumed_h, self._first_kw, self._last_kw = np.zeros((4, len(slack_kwh)))
        # The building's and the roof's energy since the start: as far as it is booked, and as last seen.
        self._booked_kwh, self._seen_kwh = np.zeros((2, 2))
        self._seen_ms = load.start_ms
        # Late energy waits for the next reading's flows, because its span may reach up to that reading.
        self._late: list[LateEnergy] = []

    def note_site(
        self, building_kwh: float, solar_kwh: float, power_w: Floats, now_ms: int, *, all_read: bool
    ) -> None:
        """Take the building's and the roof's energy since the start, once a reading has been booked.

        `power_w` is the latest power of every port. The building's and the roof's powers must have been
        constant since the last reading of all ports.
        """
        self._seen_kwh[:], self._seen_ms = (building_kwh, solar_kwh), now_ms
        self._last_kw = power_w / 1000
        if all_read or self._late or self.load.has_real_grid_meter:
            self._divide()
        if now_ms == self.load.read_ms:
            self._first_kw = self._last_kw.copy()

    def book(self, ports: Ints | slice, energy_kwh: Floats) -> None:
        super().book(ports, energy_kwh)
        self._undivided_kwh[ports] += energy_kwh

    def close(self, ports: Ints, end_ms: Ints | int) -> None:
        if any_nonzero(self._undivided_kwh[ports]):
            self._divide()
        self._first_kw[ports] = 0.0
        super().close(ports, end_ms)

    def rebook_open(self, port: int, vehicle: int) -> None:
        self._book_waiting()
        super().rebook_open(port, vehicle)

    def end_interval(self, end_ms: int) -> None:
        self._divide()
        if end_ms > self.load.start_ms:
            self._claims.close_row(self.load.start_ms)
        super().end_interval(end_ms)

    def write_totals(self, now_ms: int) -> None:
        self._book_waiting()
        super().write_totals(now_ms)

    def _book_late(self, late: LateEnergy) -> None:
        self._late.append(late)
        self._presumed_h[late.port] = 0.0

    def _divide(self) -> None:
        """Book the site's flows up to the last reading, and move the solar part of the ports' energy."""
        load, counted_kwh = self.load, self._undivided_kwh
        if (span_ms := self._seen_ms - load.read_ms) > 0:
            hours = span_ms / MS_PER_HOUR
            building_kwh, generated_kwh = (self._seen_kwh - self._booked_kwh).tolist()
            drawing = (self._presumed_h < _LONGEST_PRESUMED_H) | (counted_kwh > 0)
            self._presumed_h = np.where(
                (counted_kwh > 0) | (self._last_kw == 0), 0.0, self._presumed_h + hours
            )
            powers = port_powers(
                self._first_kw * drawing, self._last_kw * drawing, counted_kwh, self._slack_kwh, hours
            )
            solar_kw, surplus_kw = divide_solar(
                load.roof, generated_kwh / hours, building_kwh / hours, powers
            )
            in_row_h = min(span_ms, max(self._seen_ms - load.start_ms, 0)) / MS_PER_HOUR
            self._claims.add(powers.mean_kw * in_row_h, solar_kw * in_row_h)
            load.add_interval(self._seen_ms, building_kwh, generated_kwh, surplus_kw * hours)
            self._booked_kwh[:], self._first_kw = self._seen_kwh, self._last_kw.copy()
        if any_nonzero(counted_kwh):
            solar_kwh = self._claims.take_open(counted_kwh)
            self.amounts += load.move_to_solar(load.start_ms, sum_of(solar_kwh))[:, None] * solar_kwh
            counted_kwh[:] = 0.0
        self._book_waiting()

    def _book_waiting(self) -> None:
        """Late energy gets the sun that its port's measured power claimed, and beyond that an estimate."""
        if not self._late:
            return
        load, waiting = self.load, []
        # All is looked at first, so that ports that were silent together share each row's sun.
        unmeasured_kwh: dict[int, float] = defaultdict(float)
        for late in self._late:
            parts = [
                (part, *self._claim(late.port, part)) for part in load.parts(*late.span_ms, late.energy_kwh)
            ]
            waiting.append((late, parts))
            for part, beyond_kwh, _ in parts:
                unmeasured_kwh[part.start_ms] += beyond_kwh
        self._late = []
        for late, parts in waiting:
            rows = []
            for part, beyond_kwh, solar_kwh in parts:
                if beyond_kwh > 0:
                    solar_kwh += load.absorb(
                        part._replace(energy_kwh=beyond_kwh), unmeasured_kwh[part.start_ms]
                    )
                    unmeasured_kwh[part.start_ms] -= beyond_kwh
                amounts = load.add_late(part, estimated=late.estimated)
                rows.append(
                    (part.start_ms, amounts + solar_kwh * load.move_to_solar(part.start_ms, solar_kwh))
                )
            self._credit(late, rows)

    def _claim(self, port: int, part: RowPart) -> tuple[float, float]:
        """The kWh of this part beyond what was measured, and the solar kWh of what was."""
        row_start_ms = None if part.start_ms == self.load.start_ms else part.start_ms
        measured_kwh, solar_kwh = self._claims.take(
            port, row_start_ms, part.energy_kwh * (part.overlap_ms > 0)
        )
        return part.energy_kwh - measured_kwh, solar_kwh
