"""The true flow at the places where a site has meters."""

from bisect import bisect_left

import numpy as np

from stations.arrays import Floats
from stations.point_flow import PointFlow, Scope
from stations.supply import Supply


class MeasuringPoint:
    """Evaluates the same model as the ports do. `advance` must be called before every change."""

    saved_state = "counted_ms export_kwh"

    def __init__(self, scope: Scope, supply: Supply, volts: float, start_ms: int) -> None:
        self._scope, self._supply, self._volts = scope, supply, (volts, volts, volts)
        self._start_kwh = float(supply.station.plugged_kwh[scope.ports].sum())
        self._counted_ms = start_ms
        self._export_kwh = 0.0
        self._given, self._other_load = (b"", b"", b""), (np.zeros((2, 3)), 0.0)

    def flow(self, now_ms: int) -> PointFlow:
        """What a faultless meter shows at this instant."""
        supply, station, ports = self._supply, self._supply.station, self._scope.ports
        station.catch_up(now_ms)
        self.advance(now_ms)
        power_kw, phases = station.power_and_phases(now_ms)
        current_a = station.current_a(power_kw)
        kw, amps = self._others()[0] + supply.site.phase_load(
            ports, power_kw[ports], current_a[ports], phases[ports]
        )
        import_kwh = max(self._net(now_ms)[1] + self._export_kwh, 0.0)
        return PointFlow(
            self._volts,
            tuple(np.abs(amps).tolist()),
            tuple((kw * 1000).tolist()),
            import_kwh,
            self._export_kwh,
        )

    def advance(self, now_ms: int) -> None:
        """Count the export up to this instant."""
        from_ms, self._counted_ms = self._counted_ms, max(self._counted_ms, now_ms)
        # Cars' power only falls between changes, so an export that has begun lasts.
        if now_ms <= from_ms or self._others()[1] >= 0:
            return
        if self._net(now_ms - 1)[0] >= 0:
            return
        if self._net(from_ms)[0] > 0:
            from_ms += bisect_left(range(from_ms, now_ms), True, key=lambda at_ms: self._net(at_ms)[0] <= 0)
        self._export_kwh += self._net(from_ms)[1] - self._net(now_ms)[1]

    def _others(self) -> tuple[Floats, float]:
        """The phase load of all but the emulated ports, and its power. It is kept while it stays the same."""
        (ports, building, solar), supply = self._scope, self._supply
        given = supply.building.tobytes(), supply.solar.tobytes(), supply.real_ports.tobytes()
        if given != self._given:
            load = building * supply.building + solar * supply.solar + supply.real_ports[ports].sum(axis=0)
            self._given, self._other_load = given, (load, float(load[0].sum()))
        return self._other_load

    def _net(self, at_ms: int) -> tuple[float, float]:
        """The power in kW, and the import less the export so far."""
        (ports, building, solar), supply = self._scope, self._supply
        (power_w,), (energy_kwh,) = supply.station.past_power_and_energy(np.array([at_ms]))
        building_kwh, solar_kwh, real_kwh = supply.energies(at_ms)
        ports_kwh = float((energy_kwh + real_kwh)[ports].sum()) - self._start_kwh
        power_kw = float(power_w[ports].sum() / 1000 + self._others()[1])
        return power_kw, ports_kwh + building * building_kwh + solar * solar_kwh
