"""The true flow at the places where a site has meters."""

from bisect import bisect_left

import numpy as np

from stations.arrays import Floats, sum_of
from stations.point_flow import PointFlow, Scope
from stations.site import PhaseLoads
from stations.supply import Supply


class MeasuringPoint:
    """Evaluates the same model as the ports do. `advance` must be called before every change."""

    saved_state = "counted_ms export_kwh"

    def __init__(
        self, scope: Scope, supply: Supply, volts: float, start_ms: int, *, counts_export: bool = True
    ) -> None:
        """Without `counts_export` the two counters show only the balance, which costs far less."""
        self._counts_export, self._carried = counts_export, PhaseLoads(supply.site, scope.ports)
        self._scope, self._supply, self._volts = scope, supply, (volts, volts, volts)
        self._start_kwh = float(supply.station.plugged_kwh[scope.ports].sum())
        self._counted_ms = start_ms
        self._export_kwh = 0.0
        self._given: list[bytes] = []
        self._other_load = (np.zeros((2, 3)), 0.0)

    def flow(self, now_ms: int) -> PointFlow:
        """What a faultless meter shows at this instant."""
        station = self._supply.station
        station.catch_up(now_ms)
        self.advance(now_ms)
        power_kw, phases = station.power_and_phases(now_ms)
        current_a = station.current_a(power_kw)
        kw, amps = (self._others()[0] + self._carried.of(power_kw, current_a, phases)).tolist()
        net_kwh = self._net(now_ms)[1]
        export_kwh = self._export_kwh if self._counts_export else max(-net_kwh, 0.0)
        power_w = kw[0] * 1000, kw[1] * 1000, kw[2] * 1000
        return PointFlow(
            self._volts,
            (abs(amps[0]), abs(amps[1]), abs(amps[2])),
            power_w,
            max(net_kwh + export_kwh, 0.0),
            export_kwh,
        )

    def advance(self, now_ms: int) -> None:
        """Count the export up to this instant."""
        if not self._counts_export:
            return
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
        (ports, building, solar, storage), supply = self._scope, self._supply
        given = [*map(np.ndarray.tobytes, (supply.building, supply.solar, supply.storage, supply.real_ports))]
        if given != self._given:
            load = building * supply.building + solar * supply.solar + supply.real_ports[ports].sum(axis=0)
            if storage:
                load += storage * supply.storage
            self._given, self._other_load = given, (load, float(load[0].sum()))
        return self._other_load

    def _net(self, at_ms: int) -> tuple[float, float]:
        """The power in kW, and the import less the export so far."""
        (ports, building, solar, storage), supply = self._scope, self._supply
        (power_kw,), (energy_kwh,) = supply.station.past_power_and_energy([at_ms])
        building_kwh, solar_kwh, real_kwh = supply.energies(at_ms)
        ports_kwh = sum_of((energy_kwh + real_kwh)[ports]) - self._start_kwh
        in_kwh, out_kwh = supply.storage_kwh(at_ms)
        net_kwh = ports_kwh + building * building_kwh + solar * solar_kwh + storage * (in_kwh - out_kwh)
        return sum_of(power_kw[ports]) + self._others()[1], net_kwh
