import signal
import sys

import pytest

import chargeloop
from tests.emulator.sweep.studies import (
    FLEET,
    has_ended,
    process_of_run,
    read_runs,
    started,
    sweep,
    wait_for,
    write_fleet,
)


@pytest.fixture
def folder(tmp_path):
    write_fleet(tmp_path)
    return tmp_path


@pytest.mark.slow
def test_each_variant_and_seed_gets_the_row_that_run_would_give(folder):
    done = sweep(
        folder,
        "fleet.toml --vary ports.count=2,4 --vary timezone=UTC,Asia/Tokyo --seeds 2 --set seed=7 "
        "--set carbon.g_per_kwh=100 --jobs 2 --out out",
    )
    rows = read_runs(folder / "out")
    assert list(rows[0])[:4] == ["ports.count", "timezone", "seed", "status"]
    assert [(row["ports.count"], row["timezone"], row["seed"]) for row in rows] == [
        (count, zone, seed) for count in "24" for zone in ("UTC", "Asia/Tokyo") for seed in "78"
    ]
    # Every port gives 5 kW for 24 hours.
    assert [float(row["co2_kg"]) for row in rows] == pytest.approx([24] * 4 + [48] * 4)
    assert "480 ± 0" in done.stdout

    changes = {"ports.count": 4, "timezone": "Asia/Tokyo", "carbon.g_per_kwh": 100}
    summary = chargeloop.run(
        folder / "fleet.toml", out=folder / "one", set=changes, seed=8, report=False
    ).summary
    assert rows[-1]["summary.timezone"] == "Asia/Tokyo"
    assert rows[-1]["fairness"] != rows[-2]["fairness"]
    for key, value in summary.items():
        cell = rows[-1][key]
        assert (float(cell) if isinstance(value, int | float) else cell or None) == pytest.approx(value), key


@pytest.mark.slow
def test_a_run_that_raises_or_dies_is_a_row_and_is_tried_again(folder):
    arguments = "fleet.toml --vary control.scheduler=mine:Raises,mine:Dies,mine:Full --jobs 1"
    assert "2 of 3 runs failed" in sweep(folder, arguments, status=1).stderr
    raised, died, fine = read_runs(folder / "results" / "fleet-sweep")
    assert [row["status"] for row in (raised, died, fine)] == ["failed", "failed", "complete"]
    assert "mine.py, line 11: ValueError: no <b>luck</b>" in raised["error"]
    assert died["error"] == "The process doing this run died with exit status 7."
    assert (raised["energy_kwh"], float(fine["energy_kwh"]), fine["error"]) == ("", pytest.approx(360), "")

    again = sweep(folder, arguments, status=1).stderr
    assert "1 of them finished earlier" in again
    assert "mine:Dies, seed 1: failed" in again
    assert "mine:Full" not in again


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")
def test_a_sweep_goes_on_after_ctrl_c_and_kill_without_redoing_runs(folder):
    arguments = "sweep fleet.toml --set control.scheduler=mine:Gated --seeds 4 --jobs 1 --out out"
    gate, scratch = folder / "gate", folder / "scratch"
    for each in (gate, scratch, gate / "hold-2", gate / "hold-4"):
        each.mkdir()
    journal = folder / "out" / "sweep.jsonl"

    for held, finished, how, status in ((2, 1, signal.SIGINT, 1), (4, 2, signal.SIGKILL, -9)):
        with started(folder, "chargeloop", arguments, GATE=gate, TMPDIR=scratch) as process:
            child = process_of_run(gate, held)
            wait_for(lambda lines=1 + finished: journal.read_text().count("\n") == lines)
            assert "another chargeloop" in sweep(folder, arguments.removeprefix("sweep"), status=2).stderr
            process.send_signal(how)
            assert process.wait(60) == status
        wait_for(lambda child=child: has_ended(child))
        assert list(scratch.iterdir()) == []
        assert [row["seed"] for row in read_runs(folder / "out")] == ["1"]
    assert "Interrupted with 3 runs to do" in (folder / "chargeloop.log").read_text()

    with journal.open("a") as file:
        file.write('{"variant": 0, "seed": 3, "summ')
    progress = sweep(folder, arguments.removeprefix("sweep") + " --resume").stderr
    assert [line for line in progress.splitlines() if "done" in line] == [
        "[3/4] seed 3: done",
        "[4/4] seed 4: done",
    ]
    assert [(row["seed"], row["status"]) for row in read_runs(folder / "out")] == [
        (seed, "complete") for seed in "1234"
    ]
    assert "4 of them finished earlier" in sweep(folder, arguments.removeprefix("sweep")).stderr


def test_a_changed_sweep_is_refused_until_overwrite(folder):
    start = "fleet.toml --out out --set control.scheduler=mine:Full --vary"
    sweep(folder, f"{start} ports.count=2")
    before = (folder / "out" / "runs.csv").read_bytes()
    for change, named in (
        ("ports.count=2,3", "changed: --vary"),
        ("ports.count=2 --seeds 2 --resume", "changed: --seeds"),
        ("ports.count=2 --set seed=2", "changed: the scenario or --set"),
    ):
        assert named in sweep(folder, f"{start} {change}", status=2).stderr
    with (folder / "mine.py").open("a") as file:
        file.write("EDITED = True\n")
    assert "changed: mine.py" in sweep(folder, f"{start} ports.count=2", status=2).stderr
    assert (folder / "out" / "runs.csv").read_bytes() == before

    sweep(folder, f"{start} ports.count=5 --overwrite")
    assert [row["ports"] for row in read_runs(folder / "out")] == ["5"]


@pytest.mark.parametrize("name", ["runs.csv", "sweep.jsonl", "summary.json"])
def test_other_results_in_the_folder_are_left_alone(folder, name):
    (folder / name).write_text("mine")
    assert "already holds results" in sweep(folder, "fleet.toml --out .", status=2).stderr
    assert (folder / name).read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--vary control.polcy=paper,steady", "--vary control.polcy: unknown key. Did you mean 'policy'?"),
        ("--vary contrl.policy=paper", "--vary contrl: unknown key"),
        ("--vary duration=1d,2d --set sede=1", "--set sede: unknown key"),
        ("--vary ports.count=2,-1", "(In the variant ports.count=-1.)"),
        ("--vary control.scheduler=fair,fiar", "'fiar' is not a scheduler"),
        ("--vary control.scheduler=fair,mine:Ful", "no class 'Ful'"),
        ("--vary carbon.file=absent.csv", "no such file"),
        ("--vary site.limit_kw=50,1 --set control.scheduler=fair", "no car could charge"),
        ("--vary ports.count", "write KEY=A,B,C"),
        ("--vary ports.count=1,,2", "a value is missing"),
        ("--vary ports.count=1,1.0", "listed twice"),
        ("--vary control.gamma=[1,1", "bracket is not closed"),
        ("--vary ports.count=1 --vary ports.count=2", "varied twice"),
        ("--vary ports.count=1 --set ports.count=2", "also given by --set"),
        ("--vary seed=1,2", "use --seeds N"),
        ("--vary ports.count=1,2 --seeds 10001", "20,002 runs"),
        (" ".join(f"--vary k{n}=1,2" for n in range(40)), "limits are 1,000 variants"),
        ("--set ports.endpoint=127.0.0.1:1", "real endpoints"),
        ("--vary ports=[{count=1}],[{endpoint='127.0.0.1:1'}]", "real endpoints"),
        ("--require unmet<=5kWh", "a fleet without batteries wants no amount"),
        (
            "--vary fleet.battery=ideal,none --require stranded_cars<=0",
            "(In the variant fleet.battery=none.)",
        ),
        ("--require cost_per_kwh<=1", "there is no [price]"),
        ("--resume --overwrite", "Choose one"),
        ("--jobs 2 --scheduler 127.0.0.1:1", "--jobs is for the local cores"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(folder, arguments, message):
    assert message in sweep(folder, f"fleet.toml {arguments}", status=2).stderr
    assert not (folder / "results").exists()


def test_a_requirement_that_no_run_can_answer_is_refused_and_the_runs_are_kept(folder):
    assert (
        "no run has that measure"
        in sweep(folder, "fleet.toml --require lag_max_ms<=1 --out o", status=2).stderr
    )
    assert "1 of them finished earlier" in sweep(folder, "fleet.toml --require peak_kw<=99 --out o").stderr


def test_a_scenario_file_with_an_endpoint_is_refused(folder):
    (folder / "real.toml").write_text(FLEET + '[[ports]]\nendpoint = "127.0.0.1:1"\n')
    assert "real endpoints" in sweep(folder, "real.toml", status=2).stderr
