"""A real Dask scheduler and workers, each a process on loopback."""

import json
import shutil
import socket
import sys
from contextlib import ExitStack, suppress

import pytest

from emulator.sweep import cluster
from tests.emulator.sweep.studies import (
    PLUGINS,
    has_ended,
    process_of_run,
    read_runs,
    started,
    sweep,
    wait_for,
    write_fleet,
)

STUDY = {
    "study/site.toml": """
        [[ports]]
        profile = "../profiles/wallbox.toml"
        [sessions]
        file = "../data/log.csv"
        [price]
        file = "../data/price.csv"
    """,
    "study/mine.py": PLUGINS
    + "\nfrom tuning import AMPS\nclass Slow:\n  def schedule(self, view): return [AMPS] * len(view)",
    "study/tuning.py": "from pathlib import Path\n"
    "AMPS = float(Path(__file__).with_name('amps.txt').read_text())",
    "study/amps.txt": "10",
    "profiles/wallbox.toml": 'extends = "base/family.toml"',
    "profiles/base/family.toml": 'extends = "generic"',
    "data/log.csv": "arrival,departure,energy_kwh\n2026-01-05T08:00:00Z,2026-01-05T10:00:00Z,6\n",
    **{
        f"data/{name}": f"time,{column}\n"
        + "".join(f"2026-01-05T{hour:02}:00:00Z,{value}\n" for hour in range(24))
        for name, column, value in (
            ("price.csv", "price_per_kwh", 0.5),
            ("clean/carbon.csv", "g_per_kwh", 100),
            ("dirty/carbon.csv", "g_per_kwh", 500),
        )
    },
}
ARGUMENTS = (
    "study/site.toml --vary control.scheduler=mine:Gated,mine:Slow,mine:Raises "
    "--vary carbon.file=data/clean/carbon.csv,data/dirty/carbon.csv --seeds 2"
)
WORKER = "--no-nanny --nthreads 1 --host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
SCHEDULER = (
    "--host 127.0.0.1 --port 0 --no-dashboard --dashboard-address 127.0.0.1:0 --scheduler-file at.json"
)


def address_in(path):
    with suppress(OSError, ValueError):
        return json.loads(path.read_text())["address"]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="a folder in use cannot be removed there")
def test_a_cluster_without_the_files_gives_the_local_table_although_a_worker_is_killed(tmp_path):
    home, far, gate, scratch = (tmp_path / name for name in ("home", "far", "gate", "scratch"))
    for name, text in STUDY.items():
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        (home / name).write_text(text)
    for folder in (far, gate, scratch, gate / "hold-2"):
        folder.mkdir()

    with ExitStack() as stack:
        scheduler = stack.enter_context(started(far, "distributed.cli.dask_scheduler", SCHEDULER))
        sweep(home, f"{ARGUMENTS} --out local --jobs 1", status=1)
        # 2 h at 240 V and 10 A are 4.8 kWh; at 32 A the car gets its 6 kWh.
        rows = read_runs(home / "local")
        assert [float(row["co2_kg"]) for row in rows[:8:2]] == pytest.approx([0.6, 3, 0.48, 2.4])
        assert [float(row["cost"]) for row in rows[:8:4]] == pytest.approx([3, 2.4])
        assert [row["status"] for row in rows[8:]] == ["failed"] * 4

        address = wait_for(lambda: address_in(far / "at.json"))
        with pytest.MonkeyPatch.context() as patch:
            (tmp_path / "chargeloop-99.dist-info").mkdir()
            (tmp_path / "chargeloop-99.dist-info" / "METADATA").write_text("Name: chargeloop\nVersion: 99")
            patch.syspath_prepend(tmp_path)
            refusal = sweep(home, f"study/site.toml --scheduler {address}", status=2).stderr
            assert "Install chargeloop 99 there" in refusal

        command = f"sweep {ARGUMENTS} --out remote --scheduler {address}"
        client = stack.enter_context(started(home, "chargeloop", command))
        wait_for((home / "remote" / "sweep.jsonl").exists)
        for name in ("study", "profiles", "data"):
            shutil.rmtree(home / name)
        for _ in range(2):
            worker = f"{address} {WORKER}"
            stack.enter_context(
                started(far, "distributed.cli.dask_worker", worker, GATE=gate, TMPDIR=scratch)
            )

        held = process_of_run(gate, 2)
        held.parent().kill()
        assert client.wait(90) == 1
        assert (home / "remote" / "runs.csv").read_bytes() == (home / "local" / "runs.csv").read_bytes()
        assert len(list(gate.glob("run-*"))) >= 5  # four, and the one that was done again
        wait_for(lambda: has_ended(held) and not list(scratch.glob("chargeloop-*")))

        write_fleet(home)
        reached = len(list(gate.glob("run-*")))
        (gate / f"hold-{reached + 2}").mkdir()
        command = (
            f"sweep fleet.toml --set control.scheduler=mine:Gated --seeds 3 --out cut --scheduler {address}"
        )
        client = stack.enter_context(started(home, "chargeloop", command))
        process_of_run(gate, reached + 2)
        wait_for(lambda: (home / "cut" / "sweep.jsonl").read_text().count("\n") == 2)
        scheduler.kill()
        assert client.wait(90) == 1
        assert [row["status"] for row in read_runs(home / "cut")] == ["complete"]

    log = (home / "chargeloop.log").read_text(encoding="utf-8")
    assert f"Error: The Dask scheduler at {address} was lost." in log
    assert "Traceback" not in log


def test_an_unreachable_scheduler_is_an_error_that_costs_no_results(tmp_path, monkeypatch):
    write_fleet(tmp_path)
    (tmp_path / "runs.csv").write_text("kept")
    monkeypatch.setattr(cluster, "CONNECT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        arguments = f"fleet.toml --out . --overwrite --scheduler 127.0.0.1:{deaf.getsockname()[1]}"
        assert "no Dask scheduler answered" in sweep(tmp_path, arguments, status=1).stderr
    assert (tmp_path / "runs.csv").read_text() == "kept"


@pytest.mark.parametrize("address", ["", "tcp://127.0.0.1:port", "bogus://127.0.0.1:1", "127.0.0.1"])
def test_a_malformed_address_is_bad_input(tmp_path, address):
    write_fleet(tmp_path)
    assert "tcp://HOST:PORT" in sweep(tmp_path, f"fleet.toml --scheduler={address}", status=2).stderr


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    write_fleet(tmp_path)
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "`cluster` extra" in sweep(tmp_path, "fleet.toml --scheduler 127.0.0.1:1", status=2).stderr
