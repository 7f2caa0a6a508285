"""What a checkpoint holds, under which names, and when it is refused."""

import asyncio
import sqlite3
from contextlib import asynccontextmanager, closing

import numpy as np
import pytest

from chargeloop import InputError, open_run, run
from emulator.core import checkpoint
from emulator.core.plain_data import NotPlainDataError, encode
from emulator.engine.release_checkpoint import RENAMED, renamed
from emulator.engine.runner import run_scenario
from emulator.setup.options import Options
from scenarios.loader import load_scenario
from tests.emulator.engine.harness import WALLBOX, assert_same_tables, scenario_file
from tests.release.stored import recorded

STATION = {
    "duration": "1d",
    "ports": [{**WALLBOX, "count": 4}],
    "site": {"limit_kw": 25},
    "car_reaction": "2s",
    "phase_switches": [{"ports": [1], "at": "9h", "phases": 1}],
    "faults": [
        {"kind": kind, "per_day": 1, "duration": "1h"}
        for kind in ("meter-spike", "meter-freeze", "car-asleep", "car-overdraw", "setpoint-expires")
    ],
}
VISITORS = {**STATION, "arrivals": {"per_day": 20}}
FLEET = {**STATION, "fleet": {"count": 9, "battery": "two-stage"}}
SITE = {
    **VISITORS,
    "duration": "12h",
    "building": {"kw": 8, "steps": {"per_day": 20, "kw": 4}},
    "solar": {"kw": 12, "clouds": {"per_day": 20}},
    "faults": [{"kind": "site-meter-frozen", "at": "9h", "duration": "5m"}],
}
# These only save work. A resumed run works them out again from its state.
WORKED_OUT_AGAIN = {
    *(("Station", name) for name in ("_evaluated_ms", "_drawn_kwh", "_power_kw")),
    ("LoadManager", "_steady_carbon_ms"),
    ("MeasuringPoint", "_other_load"),
    *(("ChargePoints", name) for name in ("_due_ms", "_sampled_ms", "_looked_ms", "_drawing", "_pilots")),
    # A charge point reports its statuses again when it has reconnected.
    *(
        ("Connector", name)
        for name in ("status", "sent_status", "has_sent_status", "status_ms", "idle_since_ms")
    ),
    # It is also sent its limits again.
    *(("Connector", name) for name in ("accepted_a", "_shown_a", "_accepted_ms")),
    ("Outbox", "is_closed"),
}
EVERY_PART = [
    (VISITORS, {"scheduler": "low-carbon"}, "direct"),
    ({**FLEET, "duration": "10m", "modbus": {"watchdogs": "simulated"}}, {"scheduler": "fair"}, "modbus"),
    *(
        (FLEET, {"policy": each}, "direct")
        for each in ("paper", "steady", "round-robin", "first-come", "optimum", "need")
    ),
    *((SITE, {"scheduler": each}, "direct") for each in ("solar", "optimal")),
    ({**VISITORS, "duration": "10m", "ports": [{**WALLBOX, "count": 1}]}, {"scheduler": "fair"}, "ocpp"),
]


def run_with(hook, path, out, **options):
    @asynccontextmanager
    async def attached(simulation):
        after = hook(simulation)
        yield
        if after:
            after()

    asyncio.run(run_scenario(load_scenario(path), Options(**options), out, [attached]))


def stop_at_noon(simulation):
    simulation.clock.wake(simulation._finishing, simulation.plan.timing.start_ms + 12 * 3_600_000 + 1)


def test_every_value_that_the_release_saved_is_kept_renamed_or_dropped_on_purpose(tmp_path):
    """If this fails, keep the old name with `name:attribute`, or give it a row in `RENAMED`."""
    today = set()
    for number, (station, control, link) in enumerate(EVERY_PART):
        path = scenario_file(tmp_path, **station | {"duration": "1m"}, control=control)
        run_with(lambda each: today.update(each.state.values()), path, tmp_path / str(number), link=link)
    released = [
        f"{part}.{key}" for part, keys in recorded("0.2.0/checkpoint-names").items() for key in keys.split()
    ]
    lost = [name for name in released if not today.issuperset(renamed(name, RENAMED[2]))]
    assert not lost, " ".join(lost)


@pytest.mark.parametrize(("station", "control", "link"), EVERY_PART)
def test_no_plain_attribute_changes_during_a_run_unless_it_is_declared(tmp_path, station, control, link):
    def undeclared(state):
        found = {}
        for owner in {id(owner): owner for _, owner, _ in state._declared}.values():
            declared = {attribute for _, other, attribute in state._declared if other is owner}
            for name, value in getattr(owner, "__dict__", {}).items():
                # Views of another part's arrays change with them.
                shared = isinstance(value, np.ndarray) and any(
                    isinstance(each, np.ndarray) and np.shares_memory(each, value)
                    for each in state.values().values()
                )
                try:
                    if name not in declared and not shared:
                        arrays = bytearray()
                        found[type(owner).__name__, name] = encode(value, arrays), arrays
                except NotPlainDataError:
                    pass
        return found

    changed = []

    def compare(simulation):
        before = undeclared(simulation.state)
        return lambda: changed.extend(
            key for key, value in undeclared(simulation.state).items() if before.get(key) != value
        )

    run_with(compare, scenario_file(tmp_path, **station, control=control), tmp_path / "out", link=link)
    assert set(changed) <= WORKED_OUT_AGAIN


COUNTING = """
    def schedule(self, view):
        {count}
        return view.max_a * ({value} % 3 == 0)
"""
RESUMABLE = {
    "slots": "@dataclass(slots=True)\nclass Mine:\n    calls: int = 0" + COUNTING,
    "an attribute added later": "class Mine:\n    calls = 0" + COUNTING,
    "constants beside the state": (
        "@dataclass(frozen=True)\nclass Tuning:\n    gain: float = 1\nTABLE = np.arange(3)\n"
        "class Mine:\n    def __init__(self):\n"
        "        self.calls, self.tuning, self.pick = 0, Tuning(), lambda x: TABLE[x]" + COUNTING
    ),
    "declared state beside other things": (
        "class Mine:\n    saved_state = 'calls'\n    def __init__(self):\n"
        "        self.calls, self.log = 0, logging.getLogger('mine')" + COUNTING
    ),
}
PRELUDE = "import itertools, logging, random\nfrom dataclasses import dataclass\nimport numpy as np\n"


def with_scheduler(tmp_path, source, count="self.calls += 1", value="self.calls"):
    (tmp_path / "mine.py").write_text(PRELUDE + source.format(count=count, value=value))
    return scenario_file(tmp_path, **VISITORS, control={"scheduler": "mine:Mine", "interval": "30m"})


@pytest.mark.parametrize("kind", RESUMABLE)
def test_a_plug_in_resumes_to_the_same_tables(tmp_path, kind):
    path = with_scheduler(tmp_path, RESUMABLE[kind])
    run_with(stop_at_noon, path, tmp_path / "cut")
    assert open_run(tmp_path / "cut").summary["status"] == "interrupted"
    resumed = run(path, out=tmp_path / "cut", resume=True, report=False)
    assert_same_tables(resumed, run(path, out=tmp_path / "whole", report=False))


@pytest.mark.parametrize(
    ("source", "count", "value", "reason"),
    [
        (
            "class Mine:\n    def __init__(self): self.calls = itertools.count()",
            "",
            "next(self.calls)",
            "calls",
        ),
        ("class Mine:\n    calls = 0", "Mine.calls += 1", "Mine.calls", "in a class or a module"),
        ("SEEN = []\nclass Mine:", "SEEN.append(1)", "len(SEEN)", "in a class or a module"),
        ("class Mine:", "", "random.randrange(9)", "in a class or a module"),
        (
            "def counter(seen):\n    return lambda: seen.append(1) or len(seen)\n"
            "class Mine:\n    def __init__(self): self.count = counter([])",
            *("", "self.count()", "count is not plain data"),
        ),
        (
            "@dataclass(frozen=True)\nclass Memory:\n    seen: list\n"
            "class Mine:\n    def __init__(self): self.memory = Memory([])",
            *("self.memory.seen.append(1)", "len(self.memory.seen)", "memory is not plain data"),
        ),
    ],
)
def test_state_that_cannot_be_saved_is_reported_and_refused(tmp_path, source, count, value, reason):
    path = with_scheduler(tmp_path, source + COUNTING, count, value)
    run_with(stop_at_noon, path, tmp_path / "cut")
    with closing(sqlite3.connect(tmp_path / "cut" / "run.sqlite")) as ledger:
        assert reason in ledger.execute("SELECT value FROM meta WHERE key = 'warnings'").fetchone()[0]
    with pytest.raises(InputError, match=f"cannot be resumed, because Mine.*{reason}"):
        run(path, out=tmp_path / "cut", resume=True)


def test_state_that_cannot_be_saved_is_said_before_the_run_starts(tmp_path, caplog):
    source = "class Mine:\n    def __init__(self): self.calls = itertools.count()" + COUNTING
    path = with_scheduler(tmp_path, source, "logging.getLogger('mine').warning('called')", "0")
    run(path, out=tmp_path / "out", report=False)
    assert caplog.messages[0].startswith("This run cannot be resumed, because Mine.calls is not plain data.")
    assert set(caplog.messages[1:]) == {"called"}


def test_a_plug_in_that_has_renamed_its_state_is_refused(tmp_path):
    run_with(stop_at_noon, with_scheduler(tmp_path, RESUMABLE["slots"]), tmp_path / "cut")
    path = with_scheduler(tmp_path, RESUMABLE["slots"].replace("calls", "n"), "self.n += 1", "self.n")
    with pytest.raises(InputError, match=r"no value for Mine\.n"):
        run(path, out=tmp_path / "cut", resume=True)


def test_a_checkpoint_of_a_newer_format_is_refused(tmp_path, monkeypatch):
    path = scenario_file(tmp_path, **VISITORS)
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "FORMAT", checkpoint.FORMAT + 1)
        run_with(stop_at_noon, path, tmp_path / "cut")
    with pytest.raises(InputError, match="a newer chargeloop saved it"):
        run(path, out=tmp_path / "cut", resume=True)
