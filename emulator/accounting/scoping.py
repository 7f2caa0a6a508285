"""Reading the tables that a scope names, in the same way for a log and for a ledger."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from emulator.accounting.market import Market, share_contracts
from scenarios.errors import InputError, suggestion
from scenarios.readers.spelling import words
from scenarios.readers.values.units import LEAST_G_PER_KWH, MOST_G_PER_KWH
from scenarios.records import Contract, Flag, Labels, Source
from scenarios.scope import Period, Scope
from stations.arrays import Floats, Ints

_MOST_NAMED = 5


class Scoping:
    """Gathers the inputs, doubts and warnings that applying a scope adds to a ledger."""

    def __init__(self, scope: Scope, zone: ZoneInfo) -> None:
        self.scope, self.period, self._zone = scope, scope.period(zone), zone
        self.sources: dict[str, Source] = {}
        self.flags: list[Flag] = []
        self.warnings: list[str] = []

    def market(
        self,
        grid_kwh_before: Callable[[Ints], Floats],
        known_ms: tuple[int, int],
        earlier: Mapping[str, Any] | None = None,
        booked: Sequence[int] = (),
    ) -> Market | None:
        """The scope's market, or None. What it does not give is taken from the ledger's `earlier` one.

        `booked` is the period to which that ledger was cut, if it was.
        """
        contracts = [Contract(*row[:5]) for row in earlier["contracts"]] if earlier else []
        residual = self.scope.residual_carbon
        residual = earlier["residual_g_per_kwh"] if earlier and residual is None else residual
        if self.scope.contracts:
            from scenarios.readers.fleet_tables import read_contracts

            contracts, self.sources["contracts"], flags = read_contracts(self.scope.contracts, self._zone)
            self.flags += flags
        if not contracts and residual is None:
            return None
        if self.scope.residual_carbon and not LEAST_G_PER_KWH <= self.scope.residual_carbon <= MOST_G_PER_KWH:
            self.warnings.append(
                f"--residual-carbon is in g/kWh, and {residual:g} is unlike any residual mix."
            )
        return share_contracts(
            contracts, residual, grid_kwh_before, self.period.within(Period(*booked)), known_ms
        )

    def groups(
        self, columns: Mapping[str, Labels], vehicle: Labels, port: Labels, *, are_kept: bool = False
    ) -> Labels | None:
        """Each session's group, or None without `--group-by`. `columns` are those of the logs, by name.

        Where a log and the table of vehicles both give a group, the log's holds: it knows the session's day.
        With `are_kept`, the columns are only those that an account kept of its logs.
        """
        if (name := self.scope.group_by) is None:
            return None
        known = {"vehicle": vehicle, "port": port}
        found = [labels for key, labels in columns.items() if words(key) == words(name)]
        if self.scope.vehicles:
            found.append(self._by_vehicle(name, vehicle))
        if not (found := found or [known[key] for key in known if key == name.lower()]):
            raise InputError(
                f"--group-by: there is no column '{name}'. {suggestion(name, [*columns, *known])} "
                "A table of vehicles that has it can be given with --vehicles."
                + " For another column of the logs, give --group-by to `chargeloop account`."
                * are_kept
            )
        names = sorted({each for labels in found for each in labels.names})
        codes = np.full(len(vehicle.codes), -1)
        for labels in found:
            places = np.array([*np.searchsorted(np.array(names, object), np.array(labels.names, object)), -1])
            codes = np.where(codes < 0, places[labels.codes], codes)
        if unplaced := [vehicle.names[code] for code in np.unique(vehicle.codes[codes < 0]) if code >= 0]:
            more = f" and {len(unplaced) - _MOST_NAMED:,} more" * (len(unplaced) > _MOST_NAMED)
            detail = f"no {name} is given for sessions of {', '.join(unplaced[:_MOST_NAMED])}{more}"
            self.flags.append(Flag(0, "without-group", f"{detail}, so their group is unknown"))
        return Labels(tuple(names), codes)

    def _by_vehicle(self, name: str, vehicle: Labels) -> Labels:
        from scenarios.readers.fleet_tables import read_vehicle_groups

        assert self.scope.vehicles
        groups, self.sources["vehicles"], flags = read_vehicle_groups(
            self.scope.vehicles, name, vehicle.names
        )
        self.flags += flags
        places = {group: place for place, group in enumerate(dict.fromkeys(groups.values()))}
        codes = [places[groups[each]] if each in groups else -1 for each in vehicle.names]
        return Labels(tuple(places), np.array([*codes, -1])[vehicle.codes])


def within(
    period: Period, start_ms: Ints, flow_from_ms: Ints, flow_to_ms: Ints
) -> tuple[np.ndarray, np.ndarray]:
    """Which sessions began in the period, and so count in it, and which of all took energy in it."""
    began = (start_ms >= period.from_ms) & (start_ms < period.to_ms)
    last_ms = np.maximum(flow_to_ms - 1, flow_from_ms)
    return began, (last_ms >= period.from_ms) & (flow_from_ms < period.to_ms)
