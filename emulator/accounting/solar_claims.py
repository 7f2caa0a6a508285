"""Solar energy that ports have drawn by their measured power, and that their counters have yet to show."""

import numpy as np

from stations.arrays import Floats, Ints, indices_of

# Beyond this many, the oldest claims of closed rows are dropped. They are part of every checkpoint.
_MOST_PAST_CLAIMS = 5000
_TRACE_KWH = 1e-6


class SolarClaims:
    """For each port and load row, the kWh that are measured but not booked, and their solar fraction.

    Counters are coarse, lag, or fall silent for a time. Energy that they show later takes its fraction
    from here, so it gets the sun of the time at which it flowed.
    """

    saved_state = "row_start_ms open_kwh open_fraction past"

    def __init__(self, ports: int, start_ms: int) -> None:
        self._row_start_ms = start_ms
        self._open_kwh = np.zeros(ports)
        self._open_fraction = np.zeros(ports)
        self._past = np.zeros((4, 0))  # the row's start, the port, the kWh and the fraction

    def add(self, row_start_ms: int, energy_kwh: Floats, solar_kwh: Floats) -> None:
        """Add each port's measured energy to the claims of a row, which is the last one or a later one."""
        if row_start_ms != self._row_start_ms:
            self._close_row()
            self._row_start_ms = row_start_ms
        solar_kwh = solar_kwh + self._open_kwh * self._open_fraction
        self._open_kwh += energy_kwh
        np.divide(solar_kwh, self._open_kwh, out=self._open_fraction, where=energy_kwh > 1e-12)

    def take_open(self, energy_kwh: Floats) -> Floats:
        """The solar part of the energy that each port's counter has just shown."""
        np.maximum(self._open_kwh - energy_kwh, 0.0, out=self._open_kwh)
        return energy_kwh * self._open_fraction

    def take(self, port: int, row_starts_ms: Ints, energy_kwh: Floats) -> tuple[Floats, Floats]:
        """How much of a port's late energy in each of these rows was measured, and the solar part of that."""
        claimed_kwh, fraction = np.zeros((2, len(energy_kwh)))
        own = indices_of((self._past[1] == port) & np.isin(self._past[0], row_starts_ms))
        rows, is_open = row_starts_ms.searchsorted(self._past[0, own]), row_starts_ms == self._row_start_ms
        claimed_kwh[rows], fraction[rows] = self._past[2:, own]
        claimed_kwh[is_open], fraction[is_open] = self._open_kwh[port], self._open_fraction[port]
        measured_kwh = np.minimum(energy_kwh, claimed_kwh)
        self._past[2, own] -= measured_kwh[rows]
        self._open_kwh[port] -= measured_kwh[is_open].sum()
        return measured_kwh, measured_kwh * fraction

    def _close_row(self) -> None:
        if len(ports := indices_of(self._open_kwh > _TRACE_KWH)):
            starts_ms = np.full(len(ports), self._row_start_ms)
            new = starts_ms, ports, self._open_kwh[ports], self._open_fraction[ports]
            kept = self._past[:, self._past[2] > _TRACE_KWH]
            self._past = np.hstack((kept, np.array(new)))[:, -_MOST_PAST_CLAIMS:].copy()
        self._open_kwh[:] = 0.0
