"""A small load controller: it shares one feeder equally among chargers with the `generic` register map.

python examples/controller.py served/addresses.csv --limit-a 40

If the site has an Eastron SDM630 as its grid meter, the cars get what the building and the roof leave.
"""

import argparse
import csv
import logging
import math
import struct
import time
from pathlib import Path

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException

LIMIT_REGISTER = 1  # in tenths of an amp, like the limit in force
NO_VALUE = 0xFFFF_FFFF
NO_CAR, CONNECTED, CHARGING, VENTILATED = 0, 1, 2, 3
MIN_A, RATING_A, STEP_A = 6.0, 16.0, 0.5
MARGIN_A = 0.1  # for the rounding of the meters
ALL_PHASES = frozenset({0, 1, 2})


class Charger:
    """One wallbox, whose L1 is wired to the feeder's phase `first_phase` (0 to 2)."""

    def __init__(self, host: str, port: int, unit: int, first_phase: int) -> None:
        self.client = ModbusTcpClient(host, port=port, timeout=0.3, retries=0)
        self.unit, self.first_phase = unit, first_phase
        self.reachable = self.is_full = False
        self.state = NO_CAR
        self.limit_a = RATING_A
        self.phases = ALL_PHASES
        self.current_a = [0.0] * 3  # on the feeder's phases
        self.charged_kwh = 0.0

    def read(self) -> None:
        try:
            words = self.client.read_holding_registers(0, count=22, device_id=self.unit).registers
        except (ModbusException, OSError):
            words = []
        self.reachable = len(words) == 22
        self.current_a = [0.0] * 3
        if not self.reachable:
            # The next request opens a new connection.
            self.client.close()  # type: ignore[no-untyped-call]
            return
        was_charging = self.state in (CHARGING, VENTILATED)
        self.state, self.limit_a = words[0], words[2] / 10
        self.is_full = self.state == CONNECTED and (self.is_full or (was_charging and self.limit_a > 0))
        l1, l2, l3, charged = (words[at] << 16 | words[at + 1] for at in (6, 8, 10, 20))
        self.charged_kwh = 0.0 if charged == NO_VALUE else charged / 1000
        self.learn_phases([math.nan if each == NO_VALUE else each / 1000 for each in (l1, l2, l3)])
        for n, each in enumerate((l1, l2, l3)):
            self.current_a[(self.first_phase + n) % 3] = 0.0 if each == NO_VALUE else each / 1000

    def learn_phases(self, current_a: list[float]) -> None:
        """A car is taken to use all three phases unless its currents show otherwise."""
        if self.state == NO_CAR or any(map(math.isnan, current_a)):
            self.phases = ALL_PHASES
        elif max(current_a) > 1:
            self.phases = frozenset((self.first_phase + n) % 3 for n in range(3) if current_a[n] > 1)

    def write(self, limit_a: float) -> bool:
        """Set the limit, which also feeds the watchdog. Returns whether the charger confirmed it."""
        try:
            reply = self.client.write_register(LIMIT_REGISTER, round(limit_a * 10), device_id=self.unit)
        except (ModbusException, OSError):
            return False
        return not reply.isError()


class GridMeter:
    """An Eastron SDM630 at the head of the feeder."""

    def __init__(self, host: str, port: int, unit: int) -> None:
        self.client, self.unit = ModbusTcpClient(host, port=port, timeout=0.3, retries=0), unit

    def read(self) -> list[float] | None:
        """The amps on each phase, negative for export. None if the meter does not answer."""
        try:
            words = self.client.read_input_registers(6, count=12, device_id=self.unit).registers
            values = struct.unpack(">6f", struct.pack(">12H", *words))
        except (ModbusException, OSError, struct.error):
            self.client.close()  # type: ignore[no-untyped-call]
            return None
        return [math.copysign(amps, watts) for amps, watts in zip(values[:3], values[3:], strict=True)]


class Controller:
    """Reads every charger, shares the feeder, and writes every limit, once in each `step`."""

    def __init__(
        self, chargers: list[Charger], limit_a: float, meter: GridMeter | None = None, safe_a: float = 0
    ) -> None:
        self.chargers, self.limit_a, self.meter, self.safe_a = chargers, limit_a, meter, safe_a
        self.room_a = [limit_a] * 3

    def step(self) -> None:
        grid_a = self.meter.read() if self.meter else None
        for charger in self.chargers:
            charger.read()
        if self.meter:
            self.room_a = self.room_left_by(grid_a)
        self.send(self.share())

    def room_left_by(self, grid_a: list[float] | None) -> list[float]:
        """What the cars may have on each phase. Without the meter, only what is safe under any other load."""
        if grid_a is None:
            return [self.safe_a] * 3
        return [
            self.limit_a - grid_a[n] + sum(each.current_a[n] for each in self.chargers) - MARGIN_A
            for n in range(3)
        ]

    def share(self) -> dict[Charger, float]:
        """Give each car 6 A while that fits, then raise them all in steps until the feeder is full."""
        limits_a = {charger: 0.0 for charger in self.chargers if charger.reachable}
        # A charger that does not answer may be drawing anything up to its rating.
        room_a = [each - RATING_A * (len(self.chargers) - len(limits_a)) for each in self.room_a]

        def give(charger: Charger, more_a: float) -> bool:
            fits = limits_a[charger] + more_a <= RATING_A and all(room_a[n] >= more_a for n in charger.phases)
            if fits:
                limits_a[charger] += more_a
                for n in charger.phases:
                    room_a[n] -= more_a
            return fits

        # Those with the fewest whole kWh go first, so cars take turns when there is not 6 A for all.
        cars = [charger for charger in limits_a if CONNECTED <= charger.state <= VENTILATED]
        cars.sort(key=lambda charger: int(charger.charged_kwh))
        rising = [charger for charger in cars if not charger.is_full and give(charger, MIN_A)]
        while rising:
            rising = [charger for charger in rising if give(charger, STEP_A)]
        for charger in cars:
            if charger.is_full:
                give(charger, MIN_A)  # in case the car wants more after all
        return limits_a

    def send(self, limits_a: dict[Charger, float]) -> None:
        """Lower limits first. Raise the others only when every charger has confirmed that."""
        confirmed = [charger.write(min(limit_a, charger.limit_a)) for charger, limit_a in limits_a.items()]
        for charger, limit_a in limits_a.items():
            if all(confirmed) and limit_a > charger.limit_a:
                charger.write(limit_a)


def devices(table: Path, **having: str) -> list[tuple[str, int, int]]:
    """The host, TCP port and unit id in those rows of a table that have these values."""
    rows = csv.DictReader(table.read_text("utf-8").splitlines() if table.exists() else [])
    places = [(row["endpoint"].rpartition(":"), row["unit"]) for row in rows if having.items() <= row.items()]
    return [(host, int(port), int(unit)) for (host, _, port), unit in places]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("addresses", type=Path, help="the addresses.csv that `chargeloop serve` writes")
    parser.add_argument("--limit-a", type=float, required=True, help="the feeder's limit on each phase")
    parser.add_argument("--safe-a", type=float, default=0, help="what the cars share while the meter is lost")
    parser.add_argument("--poll-s", type=float, default=0.2, help="the pause between steps")
    arguments = parser.parse_args()
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

    while not arguments.addresses.exists():
        time.sleep(0.05)
    # The phases rotate from port to port, as they do by default in a scenario.
    chargers = [
        Charger(*at, first_phase=number % 3) for number, at in enumerate(devices(arguments.addresses))
    ]
    meters = devices(arguments.addresses.with_name("meters.csv"), measures="grid", profile="eastron-sdm630")
    meter = GridMeter(*meters[0]) if meters else None

    controller, heard_s = Controller(chargers, arguments.limit_a, meter, arguments.safe_a), time.monotonic()
    while time.monotonic() - heard_s < 3:  # stop once the station has gone
        controller.step()
        if any(charger.reachable for charger in chargers):
            heard_s = time.monotonic()
        time.sleep(arguments.poll_s)


if __name__ == "__main__":
    main()
