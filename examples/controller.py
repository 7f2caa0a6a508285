"""A small load controller: it shares one feeder equally among chargers with the `generic` register map.

python examples/controller.py served/addresses.csv --limit-a 40
"""

import argparse
import csv
import logging
import math
import time
from pathlib import Path

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException

LIMIT_REGISTER = 1  # in tenths of an amp, like the limit in force
NO_VALUE = 0xFFFF_FFFF
NO_CAR, CONNECTED, CHARGING, VENTILATED = 0, 1, 2, 3
MIN_A, RATING_A, STEP_A = 6.0, 16.0, 0.5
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
        self.charged_kwh = 0.0

    def read(self) -> None:
        try:
            words = self.client.read_holding_registers(0, count=22, device_id=self.unit).registers
        except (ModbusException, OSError):
            words = []
        self.reachable = len(words) == 22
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


class Controller:
    """Reads every charger, shares the feeder, and writes every limit, once in each `step`."""

    def __init__(self, chargers: list[Charger], limit_a: float) -> None:
        self.chargers, self.limit_a = chargers, limit_a

    def step(self) -> None:
        for charger in self.chargers:
            charger.read()
        self.send(self.share())

    def share(self) -> dict[Charger, float]:
        """Give each car 6 A while that fits, then raise them all in steps until the feeder is full."""
        limits_a = {charger: 0.0 for charger in self.chargers if charger.reachable}
        # A charger that does not answer may be drawing anything up to its rating.
        room_a = [self.limit_a - RATING_A * (len(self.chargers) - len(limits_a))] * 3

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("addresses", type=Path, help="the addresses.csv that `chargeloop serve` writes")
    parser.add_argument("--limit-a", type=float, required=True, help="the feeder's limit on each phase")
    parser.add_argument("--poll-s", type=float, default=0.2, help="the pause between steps")
    arguments = parser.parse_args()
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

    while not arguments.addresses.exists():
        time.sleep(0.05)
    chargers = []
    for number, row in enumerate(csv.DictReader(arguments.addresses.read_text("utf-8").splitlines())):
        host, _, port = row["endpoint"].rpartition(":")
        # The phases rotate from port to port, as they do by default in a scenario.
        chargers.append(Charger(host, int(port), int(row["unit"]), first_phase=number % 3))

    controller, heard_s = Controller(chargers, arguments.limit_a), time.monotonic()
    while time.monotonic() - heard_s < 3:  # stop once the station has gone
        controller.step()
        if any(charger.reachable for charger in chargers):
            heard_s = time.monotonic()
        time.sleep(arguments.poll_s)


if __name__ == "__main__":
    main()
