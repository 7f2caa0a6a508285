"""Solar energy that ports have drawn by their measured power, and that their counters have yet to show."""

import numpy as np

from stations.arrays import Floats, indices_of

# Beyond this many, the oldest claims of closed rows are dropped. They are part of every checkpoint.
_MOST_PAST_CLAIMS = 5000
_TRACE_KWH = 1e-6


class SolarClaims:
    """For each port and load row, the kWh that are measured but not booked, and their solar fraction.

    Counters are coarse, lag, or fall silent for a time. Energy that they show later takes its fraction
    from here, so it gets the sun of the time at which it flowed.
    """

    saved_state = "open_kwh open_fraction past"

    def __init__(self, ports: int) -> None:
        self._open_kwh = np.zeros(ports)
        self._open_fraction = np.zeros(ports)
        self._past = np.zeros((4, 0))  # the row's start, the port, the kWh and the fraction

    def add(self, energy_kwh: Floats, solar_kwh: Floats) -> None:
        """Add each port's measured energy to the open row's claims."""
        solar_kwh = solar_kwh + self._open_kwh * self._open_fraction
        self._open_kwh += energy_kwh
        np.divide(solar_kwh, self._open_kwh, out=self._open_fraction, where=energy_kwh > 1e-12)

    def take_open(self, energy_kwh: Floats) -> Floats:
        """The solar part of the energy that each port's counter has just shown."""
        np.maximum(self._open_kwh - energy_kwh, 0.0, out=self._open_kwh)
        return energy_kwh * self._open_fraction

    def take(self, port: int, row_start_ms: int | None, energy_kwh: float) -> tuple[float, float]:
        """How much of a port's late energy was measured, and the solar part of that. None is the open row."""
        claimed_kwh, fraction, at = self._open_kwh, self._open_fraction, port
        if row_start_ms is not None:
            starts_ms, ports, claimed_kwh, fraction = self._past
            if not len(found := indices_of((starts_ms == row_start_ms) & (ports == port))):
                return 0.0, 0.0
            at = found.item(0)
        measured_kwh = min(energy_kwh, claimed_kwh.item(at))
        claimed_kwh[at] -= measured_kwh
        return measured_kwh, measured_kwh * fraction.item(at)

    def close_row(self, row_start_ms: int) -> None:
        """Keep what is left of the open row's claims under its start."""
        if len(ports := indices_of(self._open_kwh > _TRACE_KWH)):
            new = np.full(len(ports), row_start_ms), ports, self._open_kwh[ports], self._open_fraction[ports]
            kept = self._past[:, self._past[2] > _TRACE_KWH]
            self._past = np.hstack((kept, np.array(new)))[:, -_MOST_PAST_CLAIMS:].copy()
        self._open_kwh[:] = 0.0
