"""A small load controller: it shares one feeder equally among chargers with the `generic` register map.

python examples/controller.py served/addresses.csv --limit-a 40

If the site has an Eastron SDM630 as its grid meter, the cars get what the building and the roof leave. If it
has a grid operator's control box, they keep to its limit too. It passes `chargeloop check`.
"""

import argparse
import csv
import logging
import math
import struct
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException

LIMIT_REGISTER, AVAILABLE_REGISTER = 1, 4  # the limit is in tenths of an amp
NO_VALUE = 0xFFFF_FFFF
NO_CAR, CONNECTED, CHARGING, VENTILATED = 0, 1, 2, 3
MIN_A, RATING_A, STEP_A, VOLTS = 6.0, 16.0, 0.5, 230
PICKY_MIN_A = 8.0  # some cars do not start below this
MARGIN_A = 0.1  # for the rounding of the meters
SETTLE_S = 4.0  # a car has followed a new limit by then
FROZEN_S = 5.0  # a meter whose counter stands still for this long under load is frozen
ALL_PHASES = frozenset({0, 1, 2})


class Device:
    """Anything that is reached over Modbus TCP."""

    def __init__(self, host: str, port: int, unit: int) -> None:
        self.client, self.unit = ModbusTcpClient(host, port=port, timeout=1, retries=0), unit

    def values(self, address: int, layout: str) -> tuple[float, ...] | None:
        """Input registers, unpacked as by `struct`. None if the device gives no proper answer."""
        count = struct.calcsize(f">{layout}") // 2
        try:
            words = self.client.read_input_registers(address, count=count, device_id=self.unit).registers
            return struct.unpack(f">{layout}", struct.pack(f">{count}H", *words))
        except (ModbusException, OSError, struct.error):
            # The next request opens a new connection.
            self.client.close()  # type: ignore[no-untyped-call]
            return None

    def set(self, address: int, value: int) -> bool:
        """Write a register, and return whether the device confirmed it."""
        try:
            return not self.client.write_register(address, value, device_id=self.unit).isError()
        except (ModbusException, OSError):
            return False


class Port:
    """What is known of a charger and its car, whatever the protocol. Its L1 is the feeder's `first_phase`."""

    def __init__(self, first_phase: int) -> None:
        self.first_phase = first_phase
        self.reachable = self.is_full = self.disobeys = False
        self.state = NO_CAR
        self.limit_a = self.written_a = RATING_A  # as the charger shows it, and as it was last asked for
        self.min_a = MIN_A
        self.phases = ALL_PHASES
        self.current_a = [0.0] * 3  # on the feeder's phases
        self.charged_kwh = 0.0
        self.lowered_s = self.drew_s = time.monotonic()

    def read(self) -> None:
        """Look at the charger, and pass what it shows to `take`."""
        raise NotImplementedError

    def send_limit(self, limit_a: float) -> bool:
        """Returns whether the charger confirmed it."""
        raise NotImplementedError

    def interrupt_pilot(self) -> None:
        """Make the charger unavailable for a moment, which wakes a sleeping car."""
        raise NotImplementedError

    def write(self, limit_a: float) -> bool:
        if limit_a < self.written_a:
            self.lowered_s = time.monotonic()
        self.written_a = limit_a
        return self.send_limit(limit_a)

    def take(self, state: int, line_a: Sequence[float]) -> None:
        """Take the pilot's state and the currents on the charger's own lines, which are NaN if unknown."""
        now_s, drew, self.state = time.monotonic(), max(self.current_a) > 1, state
        self.learn_phases(line_a)
        for n, amps in enumerate(line_a):
            presumed_a = self.limit_a * (state in (CHARGING, VENTILATED))
            self.current_a[(self.first_phase + n) % 3] = presumed_a if math.isnan(amps) else amps
        amps = max(self.current_a)
        # One car may replace another between two readings. The new one has taken nothing yet.
        has_stopped = state == CONNECTED and amps < 1 and self.charged_kwh > 0
        self.is_full = has_stopped and (self.is_full or (drew and self.limit_a > 0))
        self.disobeys = amps > self.written_a + 1 and (self.disobeys or now_s - self.lowered_s > SETTLE_S)
        if state == NO_CAR:
            self.min_a = MIN_A
        if amps > 1 or self.is_full or not (self.limit_a and CONNECTED <= state <= VENTILATED):
            self.drew_s = now_s
        elif now_s - self.drew_s > SETTLE_S:
            self.drew_s = now_s
            self.help_to_start()

    def learn_phases(self, line_a: Sequence[float]) -> None:
        """A car is taken to use all three phases unless its currents show otherwise."""
        if self.state == NO_CAR or any(map(math.isnan, line_a)):
            self.phases = ALL_PHASES
        elif max(line_a) > 1:
            self.phases = frozenset((self.first_phase + n) % 3 for n in range(3) if line_a[n] > 1)

    def help_to_start(self) -> None:
        """The car takes nothing of what it is offered. It may need more, or be asleep."""
        if self.limit_a < PICKY_MIN_A:
            self.min_a = PICKY_MIN_A
        elif self.state != CONNECTED:
            self.interrupt_pilot()


class Charger(Port):
    """A wallbox with the `generic` register map."""

    def __init__(self, host: str, port: int, unit: int, first_phase: int) -> None:
        super().__init__(first_phase)
        self.device = Device(host, port, unit)
        self.client = self.device.client

    def read(self) -> None:
        values = self.device.values(0, "H2xH6x3I16xI")
        self.reachable = values is not None
        if values is None:
            self.current_a = [0.0] * 3
            return
        state, limit, *milliamps, charged_wh = values
        self.limit_a, self.charged_kwh = limit / 10, 0.0 if charged_wh == NO_VALUE else charged_wh / 1000
        self.take(int(state), [math.nan if each == NO_VALUE else each / 1000 for each in milliamps])

    def send_limit(self, limit_a: float) -> bool:
        """This also feeds the watchdog."""
        return self.device.set(LIMIT_REGISTER, round(limit_a * 10))

    def interrupt_pilot(self) -> None:
        self.device.set(AVAILABLE_REGISTER, 0)
        self.device.set(AVAILABLE_REGISTER, 1)


class GridMeter(Device):
    """An Eastron SDM630."""

    shown: tuple[float, ...] | None = None
    changed_s = 0.0

    def read(self) -> list[float] | None:
        """The amps on each phase, negative for export. None if the meter is silent or frozen."""
        if (values := self.values(6, "6f108x2f")) is None:
            return None
        # The last two values are the energy counters.
        if values != self.shown or abs(sum(values[3:6])) < 1000:
            self.shown, self.changed_s = values, time.monotonic()
        if time.monotonic() - self.changed_s > FROZEN_S:
            return None
        return [math.copysign(amps, watts) for amps, watts in zip(values[:3], values[3:6], strict=True)]


class Battery(Device):
    """A SunSpec battery inverter, whose model 103 is at the usual address."""

    def read(self) -> float | None:
        """The amps that it gives on each phase, negative while it charges. None if it is silent."""
        try:
            words = self.client.read_holding_registers(40_084, count=2, device_id=self.unit).registers
            watts, scale_factor = struct.unpack(">2h", struct.pack(">2H", *words))
        except (ModbusException, OSError, struct.error):
            self.client.close()  # type: ignore[no-untyped-call]
            return None
        return float(watts * 10.0**scale_factor / 3 / VOLTS)


class ControlBox(Device):
    """The grid operator's signal."""

    limit_w = math.inf

    def read(self) -> float:
        """The limit on the import in W. The last one holds while the box is silent."""
        if values := self.values(0, "I"):
            self.limit_w = math.inf if values[0] == NO_VALUE else values[0]
        return self.limit_w


class Controller:
    """Reads every charger, shares the feeder, and writes every limit, once in each `step`."""

    roof: GridMeter | None = None
    box: ControlBox | None = None
    battery: Battery | None = None

    def __init__(
        self, chargers: Sequence[Port], limit_a: float, meter: GridMeter | None = None, safe_a: float = 0
    ) -> None:
        self.chargers, self.limit_a, self.meter, self.safe_a = chargers, limit_a, meter, safe_a
        self.room_a = [limit_a] * 3

    def step(self) -> None:
        grid_a = self.read_grid()
        for charger in self.chargers:
            charger.read()
        sun_a = self.roof.read() if self.roof else None
        # A limit in W is kept by keeping a third of it on each phase.
        limit_a = min(self.limit_a, self.box.read() / 3 / VOLTS if self.box else math.inf)
        # Where no meter shows it, a silent charger may be drawing anything up to its rating.
        silent_a = RATING_A * sum(not each.reachable for each in self.chargers)
        if self.meter is None:
            self.room_a = [limit_a - silent_a] * 3
        elif grid_a is None or (sun_a and self.is_miswired(grid_a, sun_a)):
            self.room_a = [self.room_without_meter() - silent_a] * 3
        elif math.dist(grid_a, self.read_grid() or [math.inf] * 3) <= STEP_A:
            others_a = [grid_a[n] - sum(each.current_a[n] for each in self.chargers) for n in range(3)]
            self.room_a = [limit_a - each - MARGIN_A for each in others_a]
        else:
            # Something changed between the readings, so they do not fit together. Nothing is raised on them.
            self.send({charger: min(each, charger.written_a) for charger, each in self.share().items()})
            return
        self.send(self.share())

    def read_grid(self) -> list[float] | None:
        """What the grid would carry without the battery, whose discharge is no surplus."""
        grid_a = self.meter.read() if self.meter else None
        given_a = self.battery.read() if self.battery else 0.0
        return None if grid_a is None or given_a is None else [each + given_a for each in grid_a]

    def is_miswired(self, grid_a: list[float], sun_a: list[float]) -> bool:
        """No more can be exported than the roof gives."""
        return any(-grid > sun + 1 for grid, sun in zip(grid_a, sun_a, strict=True))

    def room_without_meter(self) -> float:
        """Only what is safe under any other load."""
        return self.safe_a

    def share(self) -> dict[Port, float]:
        """Give each car its least current while that fits, then raise the lowest until the feeder is full."""
        limits_a = {charger: 0.0 for charger in self.chargers if charger.reachable}
        # A car that does not follow its limit keeps what it takes.
        stubborn = [each for each in limits_a if each.disobeys]
        room_a = [self.room_a[n] - sum(each.current_a[n] for each in stubborn) for n in range(3)]

        def give(charger: Port, more_a: float) -> bool:
            fits = limits_a[charger] + more_a <= RATING_A and all(room_a[n] >= more_a for n in charger.phases)
            if fits:
                limits_a[charger] += more_a
                for n in charger.phases:
                    room_a[n] -= more_a
            return fits

        cars = self.in_turn([each for each in limits_a if CONNECTED <= each.state <= VENTILATED])
        rising = [each for each in cars if not (each.is_full or each.disobeys) and give(each, each.min_a)]
        while rising:
            if not give(lowest := min(rising, key=limits_a.__getitem__), STEP_A):
                rising.remove(lowest)
        for charger in cars:
            if charger.disobeys:
                limits_a[charger] = MIN_A * (min(room_a) >= 0)
            elif charger.is_full:
                give(charger, MIN_A)  # in case the car wants more after all
        return limits_a

    def in_turn(self, cars: list[Port]) -> list[Port]:
        """Those with the fewest whole kWh go first, so cars take turns when there is not 6 A for all."""
        return sorted(cars, key=lambda charger: int(charger.charged_kwh))

    def send(self, limits_a: dict[Port, float]) -> None:
        """Lower limits first. Raise the others only when every charger has confirmed that."""
        confirmed = [charger.write(min(limit_a, charger.limit_a)) for charger, limit_a in limits_a.items()]
        for charger, limit_a in limits_a.items():
            if all(confirmed) and limit_a > charger.limit_a:
                charger.write(limit_a)


Kind = TypeVar("Kind", bound=Device)


def devices(table: Path, **having: str) -> list[tuple[str, int, int]]:
    """The host, TCP port and unit id in those rows of a table that have these values."""
    rows = csv.DictReader(table.read_text("utf-8").splitlines() if table.exists() else [])
    places = [(row["endpoint"].rpartition(":"), row["unit"]) for row in rows if having.items() <= row.items()]
    return [(host, int(port), int(unit)) for (host, _, port), unit in places]


def argument_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("addresses", type=Path, help="the addresses.csv that `chargeloop serve` writes")
    parser.add_argument("--limit-a", type=float, required=True, help="the feeder's limit on each phase")
    parser.add_argument("--safe-a", type=float, default=0, help="what the cars share while the meter is lost")
    parser.add_argument("--poll-s", type=float, default=0.2, help="the pause between steps")
    parser.add_argument(
        "--stay-s", type=float, default=3, help="how long it waits for a station that has gone"
    )
    return parser


def wait_for_station(parser: argparse.ArgumentParser) -> argparse.Namespace:
    """The command line, once the table of addresses is there."""
    arguments = parser.parse_args()
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
    while not arguments.addresses.exists():
        time.sleep(0.05)
    return arguments


def control(chargers: Sequence[Port], arguments: argparse.Namespace) -> None:
    """Control these chargers by the site's meters, until the station has gone."""

    def first(kind: type[Kind], **having: str) -> Kind | None:
        found = devices(arguments.addresses.with_name("meters.csv"), **having)
        return kind(*found[0]) if found else None

    meter = first(GridMeter, measures="grid", profile="eastron-sdm630")
    controller, heard_s = Controller(chargers, arguments.limit_a, meter, arguments.safe_a), time.monotonic()
    controller.roof = first(GridMeter, measures="solar", profile="eastron-sdm630")
    controller.battery = first(Battery, profile="sunspec-storage")
    controller.box = first(ControlBox, profile="grid-operator")
    while time.monotonic() - heard_s < arguments.stay_s:
        controller.step()
        if any(charger.reachable for charger in chargers):
            heard_s = time.monotonic()
        time.sleep(arguments.poll_s)


def main() -> None:
    arguments = wait_for_station(argument_parser(__doc__))
    # The phases rotate from port to port, as they do by default in a scenario.
    places = enumerate(devices(arguments.addresses))
    control([Charger(*at, first_phase=number % 3) for number, at in places], arguments)


if __name__ == "__main__":
    main()
