"""Misbehaving cars and chargers under `serve`, as a third-party Modbus client sees them."""

from contextlib import contextmanager

import pytest
from pytest import approx

from chargeloop import serve
from tests.emulator.live.wire import ENERGY, LIMIT, POWER, STATUS, connect, read

PHASES, AVAILABLE, CURRENTS = 3, 4, 6
B, C, F = 1, 2, 5


class Bench:
    def __init__(self, station, client):
        self.station, self.client = station, client

    def write(self, register, value, then="5s"):
        self.client.write_register(register, value)
        return self.after(then)

    def after(self, duration):
        """The state, the power and the three currents."""
        self.station.advance(duration)
        words = self.client.read_holding_registers(CURRENTS, count=6).registers
        amps = [(high << 16 | low) / 1000 for high, low in zip(words[::2], words[1::2], strict=True)]
        return read(self.client, STATUS), read(self.client, POWER), amps


@contextmanager
def served(kind=None, profile="generic", **settings):
    keys = {"car_reaction": "2s", "modbus.watchdogs": "off"}
    with serve(profile=profile, parked_cars=True, set=keys) as station, connect(station.address()) as client:
        if kind:
            station.inject(kind, **settings)
        yield Bench(station, client)


def test_a_paused_car_passes_through_c1():
    with served() as bench:
        assert bench.write(LIMIT, 0, then="1s") == (C, 0, [0, 0, 0])
        assert bench.after("2s")[0] == B
        bench.station.inject("car-stays-in-c")
        assert bench.after("10m")[:2] == (C, 0)


@pytest.mark.parametrize(("state", "idle"), [("C", (C, 5)), ("B", (B, 0))])
def test_a_car_with_a_minimum_of_its_own_takes_nothing_below_it(state, idle):
    with served("car-min-current", amps=8, state=state) as bench:
        assert bench.write(LIMIT, 79)[:2] == idle
        assert bench.write(LIMIT, 80) == (C, 8 * 690, [8, 8, 8])


def test_a_car_asleep_in_b_starts_only_after_an_interruption_that_the_charger_is_slow_to_end():
    with served("car-asleep", state="B") as bench:
        bench.station.inject("slow-release")
        bench.write(LIMIT, 0)
        assert bench.write(LIMIT, 160, then="10m")[:2] == (B, 0)
        bench.write(AVAILABLE, 0)
        assert bench.write(AVAILABLE, 1, then="9s")[0] == F
        assert bench.after("2s")[:2] == (C, 11_040)


@pytest.mark.parametrize(("amps", "power_factor"), [(6.25, 0.6), (13, 12 / 13)])
def test_the_power_factor_falls_at_low_current(amps, power_factor):
    with served("car-power-factor", amps=5) as bench:
        # The register counts tenths of an amp.
        _, power_w, amps_shown = bench.write(LIMIT, int(amps * 10))
        assert amps_shown == approx([amps] * 3, abs=0.06)
        assert power_w / 230 / sum(amps_shown) == approx(power_factor, abs=0.01)


def test_a_slow_switch_suspends_the_charge_and_ignores_the_next():
    with served("phase-switch-slow", delay="1m", after="5m") as bench:
        assert bench.write(PHASES, 1, then="59s")[:2] == (B, 0)
        assert bench.write(PHASES, 3, then="240s") == (C, 3680, [16, 0, 0])
        assert "phase-switch-too-soon" in [event.kind for event in bench.station.events()]
        bench.after("1s")
        assert bench.write(PHASES, 3, then="61s") == (C, 11_040, [16, 16, 16])


@pytest.mark.parametrize(
    ("kind", "shown", "wh"),
    [
        ("car-single-phase", (C, 3680, [16, 0, 0]), 3680),
        ("state-b-while-charging", (B, 11_040, [16, 16, 16]), 11_040),
        ("meter-absent", (C, 0, [0, 0, 0]), 0),
        ("standby-draw", (C, 11_050, [16, 16, 16]), 11_050),
        ("locked", (F, 0, [0, 0, 0]), 0),
    ],
)
def test_an_hour_of_a_fault_shows_in_the_registers_and_ends_with_it(kind, shown, wh):
    with served(kind) as bench:
        assert (bench.after("1h"), read(bench.client, ENERGY)) == (shown, approx(wh, abs=1))
        bench.station.clear()
        assert bench.after("5s") == (C, 11_040, [16, 16, 16])


def test_the_served_ledger_has_the_truth_whatever_the_meter_shows():
    with served("meter-absent") as bench:
        bench.station.inject("standby-draw", watts=20)
        bench.after("1h")
        bench.station.unplug()
        bench.after("1h")
        results = bench.station.results()
        assert results.table("sessions")[["energy_kwh", "quality"]].values.tolist() == [
            [approx(11.06), "metered"]
        ]
        assert results.summary["standby_kwh"] == approx(0.02)
