"""The example controller passes, and each way of breaking it fails for its own reason."""

import subprocess
import sys
from pathlib import Path

import pytest

from chargeloop import open_run
from examples.controller import ALL_PHASES, RATING_A, Charger, Controller
from tests.emulator.checks.bench import failed_checks, findings, verdict_of
from tests.emulator.engine.harness import START, WALLBOX, scenario_file, serving

EXAMPLES = Path(__file__).parents[3] / "examples"
LIMIT_A = 28
MINUTES = 16


class Absent(Controller):
    def step(self):
        pass


class AlwaysPaused(Controller):
    def share(self):
        return dict.fromkeys(super().share(), 0.0)


class IgnoresPhases(Controller):
    """Shares the three phases' amps as one pool."""

    def share(self):
        limits_a = super().share()
        if all(charger.reachable and charger.state for charger in self.chargers):
            in_use = sum(len(charger.phases) for charger in self.chargers)
            return dict.fromkeys(limits_a, min(3 * self.limit_a / in_use, RATING_A))
        return limits_a


class RaisesFirst(Controller):
    """Lowers limits one step after it has raised the others."""

    def send(self, limits_a):
        raising = any(limit_a > charger.limit_a for charger, limit_a in limits_a.items())
        for charger, limit_a in limits_a.items():
            charger.write(max(limit_a, charger.limit_a) if raising else limit_a)


class WritesOnlyChanges(Controller):
    def send(self, limits_a):
        super().send({charger: each for charger, each in limits_a.items() if each != charger.limit_a})


class StarvesACar(Controller):
    def share(self):
        self.chargers[1].state = 0
        return super().share()


class NeverReconnects(Charger):
    lost = False

    def read(self):
        if not self.lost:
            super().read()
            self.lost = not self.reachable


class TrustsNan(Charger):
    def learn_phases(self, current_a):
        super().learn_phases(current_a)
        if self.state == 2:
            self.phases = frozenset((self.first_phase + n) % 3 for n in ALL_PHASES if current_a[n] > 1)


def judge(start_station, tmp_path, controller, charger, step_s):
    """The controller takes a step every `step_s`. Ports 1 and 4 share their first phase."""
    path = scenario_file(
        tmp_path,
        start=START.isoformat(),
        duration=f"{MINUTES}m",
        ports=[{**WALLBOX, "count": 4, "feeder": "main"}],
        feeders=[{"name": "main", "limit_a": LIMIT_A}],
        modbus={"watchdogs": "simulated"},
        verdict={"reaction": "40s"},
    )
    station = start_station(path)
    addresses = [station.address(port) for port in (1, 2, 3, 4)]
    chargers = [charger(at.host, at.port, at.unit, number % 3) for number, at in enumerate(addresses)]
    control = controller(chargers, LIMIT_A)
    script = {
        0: lambda: [station.plug(port, phases=phases) for port, phases in ((1, 1), (2, 3))],
        2: lambda: [station.plug(port, phases=phases) for port, phases in ((3, 1), (4, 1))],
        5: lambda: station.inject("meter-nan", 2, duration="2m"),
        9: lambda: station.inject("connection-reset", 3, duration="2m"),
    }
    for second in range(0, MINUTES * 60, step_s):
        script.get(second / 60, lambda: None)()
        control.step()
        station.advance(f"{step_s}s")
    for each in chargers:
        each.client.close()
    return verdict_of(station)


@pytest.mark.parametrize("step_s", [10, 30])
def test_the_example_passes(start_station, tmp_path, step_s):
    assert judge(start_station, tmp_path, Controller, Charger, step_s)["outcome"] == "pass"


@pytest.mark.parametrize("step_s", [10, 30])
@pytest.mark.parametrize(
    ("controller", "charger", "check", "subjects", "minute", "reason"),
    [
        (Absent, Charger, "controller_absent", {"the controller"}, 0, "no controller wrote"),
        (
            AlwaysPaused,
            Charger,
            "cars_uncharged",
            {"port 1", "port 2", "port 3", "port 4"},
            MINUTES,
            "under 90%",
        ),
        (IgnoresPhases, Charger, "limit_violations", {"main L1"}, 2, "caused it by raising"),
        (
            RaisesFirst,
            Charger,
            "limit_violations",
            {"main L1", "main L3"},
            2,
            "longer than one round of writes",
        ),
        (WritesOnlyChanges, Charger, "watchdog_expiries", None, 1, "could be reached"),
        (Controller, NeverReconnects, "watchdog_expiries", {"port 3"}, 9, "did not feed it again"),
        (Controller, TrustsNan, "limit_violations", {"main L1", "main L3"}, 5, "caused it by raising"),
        (StarvesACar, Charger, "cars_uncharged", {"port 2"}, MINUTES, "under 90%"),
    ],
)
def test_a_broken_controller_fails_for_its_own_reason(
    start_station, tmp_path, controller, charger, check, subjects, minute, reason, step_s
):
    verdict = judge(start_station, tmp_path, controller, charger, step_s)
    counted = findings(verdict, check)
    assert verdict["outcome"] == "fail"
    # With no controller the feeder is overloaded, and 16 A kept for a lost charger are missed by the others.
    follows = {Absent: {"limit_violations"}, NeverReconnects: {"cars_uncharged"}}
    assert failed_checks(verdict) == {check, *follows.get(controller, ()), *follows.get(charger, ())}
    assert reason in counted[0]["reason"]
    assert (counted[0]["time_ms"] - START.value // 10**6) // 60_000 == minute
    if subjects:
        assert {" ".join(each["subject"].split()[-2:]) for each in counted} == subjects


@pytest.mark.slow
def test_the_example_passes_as_a_program_against_a_paced_station(tmp_path):
    flags = (
        "--speed",
        60,
        "--set",
        "duration=4m",
        "--set",
        "arrivals.per_day=3000",
        "--set",
        "car_reaction=0s",
    )
    controller = [sys.executable, EXAMPLES / "controller.py", "served/addresses.csv", "--limit-a", "40"]
    with subprocess.Popen(controller, cwd=tmp_path) as process:
        try:
            with serving(tmp_path, EXAMPLES / "feeder.toml", *flags) as (server, _):
                output, _ = server.communicate()
        finally:
            process.kill()
    assert (server.returncode, "Verdict: PASS" in output) == (0, True), output
    assert open_run(tmp_path / "served").summary["energy_kwh"] > 0.5
