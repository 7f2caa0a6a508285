"""A point with a steady flow that a test sets, and meters that are served at it."""

from contextlib import asynccontextmanager

from charger_drivers.meters.driver import MeterDriver, MeterTarget
from charger_drivers.meters.emulated import EmulatedMeter
from charger_drivers.meters.served import MeterToServe
from charger_drivers.meters.server import MeterServer
from charger_drivers.modbus.client.endpoints import Endpoints
from charger_drivers.profiles.loading import load_meter
from stations.point_flow import PointFlow

# 10 A and 5 A are imported, and 3 A are exported: 2,760 W in all.
UNBALANCED_W = (2300.0, 1150.0, -690.0)


class Point:
    def __init__(self, power_w=UNBALANCED_W):
        self.now_ms, self._power_w, self._import_kwh, self._export_kwh = 0, power_w, 0.0, 0.0
        self.meter = EmulatedMeter(self.flow, 0, counts_phases=True)

    def flow(self, now_ms):
        assert now_ms == self.now_ms
        amps = tuple(abs(watts) / 230 for watts in self._power_w)
        return PointFlow((230.0,) * 3, amps, self._power_w, self._import_kwh, self._export_kwh)

    def advance(self, seconds):
        kwh = sum(self._power_w) * seconds / 3.6e6
        self._import_kwh, self._export_kwh = self._import_kwh + max(kwh, 0), self._export_kwh + max(-kwh, 0)
        self.now_ms += round(seconds * 1000)

    def set_power(self, *power_w):
        self.meter.before_change(self.now_ms)
        self._power_w = power_w

    def shown(self):
        return self.meter.display(self.now_ms)


@asynccontextmanager
async def served(name, point, framing="tcp", peak_w=10_000, **options):
    """Yields the address of a meter of this make."""
    server = MeterServer({0: MeterToServe(point.meter, load_meter(name), peak_w, 230)}, lambda: point.now_ms)
    try:
        yield (await server.listen("127.0.0.1", 0, framing, **options))[0]
    finally:
        await server.close()


async def read_once(address, name):
    """What the driver makes of the device at an address, taking it for this make."""
    endpoints = Endpoints(lambda: 0, paced=False, timeout_s=5)
    driver = MeterDriver({0: MeterTarget(address, load_meter(name), real=True)}, endpoints)
    try:
        return (await driver.read([0]))[0]
    finally:
        await driver.close()


def own_profile(folder, base, changes):
    path = folder / "my-meter.toml"
    path.write_text(f'extends = "{base}"\n{changes}\n', encoding="utf-8")
    return str(path)
