"""A run's site meters: the emulated ones with their faults, and how each is served and read."""

from __future__ import annotations

import math
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from typing import TYPE_CHECKING

from charger_drivers.addresses import Address
from charger_drivers.meters.emulated import EmulatedMeter
from emulator.core.clock import Clock
from emulator.engine.battery_sign import BatterySign, Powers
from emulator.setup.plan import Plan
from stations.measuring_points import MeasuringPoint
from stations.point_flow import PointFlow
from stations.supply import Supply

if TYPE_CHECKING:
    from charger_drivers.meters.driver import MeterDriver
    from charger_drivers.meters.storage_registers import StorageDevice
    from charger_drivers.modbus.client import ModbusDriver
    from charger_drivers.traffic import Traffic

# Inverters draw less than this at night.
_MOST_ROOF_DRAW_W = 500


class MeterLinks:
    """Meters are numbered as in `plan.premises.meters`, and `points` has the true flow at each.

    `addresses` has those of the real meters and, once connected, of the emulated ones that are served.
    """

    def __init__(self, plan: Plan, clock: Clock, points: Sequence[MeasuringPoint], supply: Supply) -> None:
        self._plan, self._clock, self._points, self._supply = plan, clock, points, supply
        devices = dict(enumerate(plan.meter_devices))
        self.addresses: dict[int, Address] = {n: each.address for n, each in devices.items() if each.address}
        serves = plan.options.serving or plan.options.link == "modbus"
        self._served = [number for number in devices if serves and number not in self.addresses]
        self._over_modbus = set() if plan.options.serving else {*self.addresses, *self._served}
        self.emulated = {
            number: EmulatedMeter(point.flow, plan.timing.start_ms, counts_phases=number in self._served)
            for number, point in enumerate(points)
            if number not in self.addresses
        }
        for number, emulated in self.emulated.items():
            if kept := plan.kept_meters.meters.get(plan.premises.meters[number].spec.name):
                emulated.start_from(**dict(kept))
        self.storage: StorageDevice | None = None  # the emulated battery, once the run is wired
        self._roof_warnings: list[str] = []
        self._battery_sign, self._battery_warnings = BatterySign(), list[str]()
        self._driver: MeterDriver | None = None

    @asynccontextmanager
    async def connected(
        self, server: object, chargers: ModbusDriver | None, on_traffic: Callable[[Traffic], None] | None
    ) -> AsyncIterator[None]:
        """Serve and reach the meters, beside the ports' `server` and on the links of their driver."""
        plan = self._plan
        async with AsyncExitStack() as stack:
            if self._served:
                from emulator.engine.modbus_links import serving_meters

                served = {number: self.emulated[number] for number in self._served}
                # Where our own driver is the client, it reports the traffic.
                watcher = on_traffic if plan.options.serving else None
                serving = serving_meters(
                    plan, self._clock, served, self._limit_w, lambda: self.storage, server, watcher
                )
                self.addresses |= await stack.enter_async_context(serving)
            if self._over_modbus:
                from emulator.engine.modbus_links import new_meter_driver

                self._driver = new_meter_driver(plan, self._clock, self.addresses, chargers, on_traffic)
                stack.push_async_callback(self._driver.close)
                await self._driver.start()
            yield

    async def read(self, meters: Sequence[int]) -> list[PointFlow | str]:
        """What each of these meters shows, or why it gives no reading."""
        remote = [n for n in meters if n in self._over_modbus and not self._is_known_to_be_silent(n)]
        found = dict(zip(remote, await self._driver.read(remote), strict=True)) if self._driver else {}
        self._mend_battery(found)
        for number, reading in found.items():
            is_roof = self._plan.premises.stand_ins.get("solar") == number
            if is_roof and not isinstance(reading, str) and sum(reading.power_w) < -_MOST_ROOF_DRAW_W:
                self._roof_warnings = [
                    f"{self.addresses[number]}: the roof's meter has shown a negative power, which is taken "
                    'for load. If that is generation, use a profile with positive = "export".'
                ]
        return [found.get(number) or self.shown(number) for number in meters]

    def shown(self, meter: int) -> PointFlow | str:
        """Without I/O: an emulated meter's display or a real one's last reading, or why there is none."""
        if emulated := self.emulated.get(meter):
            return "it is lost" if emulated.is_lost else emulated.display(self._clock.now_ms()).flow
        return self._driver.latest(meter) if self._driver else "it has not been read"

    @property
    def warnings(self) -> list[str]:
        """Why some real meters' readings may be wrong."""
        return self._driver.warnings + self._roof_warnings + self._battery_warnings if self._driver else []

    def before_change(self, now_ms: int) -> None:
        """Call this before any flow changes, so that the meters can count and remember it."""
        for emulated in self.emulated.values():
            emulated.before_change(now_ms)
        for point in self._points:
            point.advance(now_ms)

    def parts(self) -> dict[str, object]:
        """The objects whose `saved_state` a checkpoint holds."""
        parts: dict[str, object] = {f"site_meter_{number}": each for number, each in self.emulated.items()}
        return parts | (
            {"battery_sign": self._battery_sign} if "storage" in self._plan.premises.stand_ins else {}
        )

    def _mend_battery(self, found: dict[int, PointFlow | str]) -> None:
        """Make a real battery's reading positive, and counted as import, while it discharges."""
        numbers = self._plan.premises.stand_ins
        flows = {what: flow for what, n in numbers.items() if isinstance(flow := found.get(n), PointFlow)}
        if not (flow := flows.get("storage")):
            return
        number = numbers["storage"]
        if (behaviour := self._plan.meter_devices[number].profile.spec.meter).kind != "meter":
            return
        if "grid" in flows and len(flows) == len(numbers):
            kw = {what: sum(each.power_w) / 1000 for what, each in flows.items()}
            now_ms, cars_kw = self._clock.now_ms(), self._supply.real_ports_kw
            self._battery_sign.note(Powers(now_ms, cars_kw, kw["grid"], kw.get("solar", 0.0), kw["storage"]))
        if is_reversed := self._battery_sign.is_reversed:
            l1_w, l2_w, l3_w = flow.power_w
            flow = flow._replace(power_w=(-l1_w, -l2_w, -l3_w))
            self._battery_warnings = [
                f"{self.addresses[number]}: the battery's meter moved against the cars' power, and was then "
                "read the other way round. What it showed before may be booked wrongly. Give its profile "
                f'positive = "{"export" if behaviour.positive == "import" else "import"}".'
            ]
        # A meter that is wired as a load's counts what the battery takes as its import.
        if (behaviour.positive == "export") != is_reversed:
            flow = flow._replace(import_kwh=flow.export_kwh, export_kwh=flow.import_kwh)
        found[number] = flow

    def _limit_w(self) -> float:
        return math.inf if self._supply.site.limit_kw is None else 1000 * self._supply.limits.item(0)

    def _is_known_to_be_silent(self, meter: int) -> bool:
        """In virtual time, waiting out each timeout on the wall clock would only make the run slow."""
        return self._plan.timing.speed is None and meter in self.emulated and self.emulated[meter].is_lost
