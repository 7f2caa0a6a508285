"""No command replaces an input or a user's file, or gives up earlier results for a run that did not start."""

import errno
import os
import shutil
import signal
import socket
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import pytest
from typer.testing import CliRunner

import chargeloop
from emulator.cli.app import app
from emulator.reports import page
from emulator.reports.results import write_statements
from emulator.sweep import sweeping
from emulator.sweep.pool import Result
from tests.emulator.cli.test_run_and_serve import limited

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX links and devices")

LOG = "arrival,departure,energy_kwh,vehicle\n2025-01-06 08:00,2025-01-06 09:00,3,Zoë & <Bo>\n"
SCENARIO = '[[ports]]\ncount = 1\nvolts = 230\namps = 16\n[sessions]\nfile = "log.csv"\n'
ACCOUNT = "account log.csv --out out"
RUN = "run site.toml --out out"
SERVE = "serve --port 0 --set duration=1s --speed 1000 --out out"
SWEEP = "sweep site.toml --out out"
RELEASED_LEDGER = Path(__file__).parent / "ledgers" / "format-1.sqlite"
OUT = Path("out")


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("log.csv").write_text(LOG, encoding="utf-8")
    Path("site.toml").write_text(SCENARIO)
    OUT.mkdir()
    # These keep the commands quick, and out of this process's signal handlers.
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr(page, "plotly_pieces", lambda: ())
    monkeypatch.setattr(
        sweeping, "run_locally", lambda _, runs, __: ((run, Result({"status": "complete"})) for run in runs)
    )


def command(line, status=0):
    done = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done.stderr


def contents():
    return {path.name: path.read_bytes() for path in OUT.iterdir() if path.name != ".lock"}


def refused(line, status=2):
    """The message of a command that must fail and change nothing."""
    before = contents()
    message = command(line, status)
    assert contents() == before
    return message


def fail_once(monkeypatch, method, name, code):
    """Make the first call of a method of Path fail that involves a file of this name."""
    original = getattr(Path, method)

    def failing(path, target):
        if Path(target).name != name:
            return original(path, target)
        monkeypatch.setattr(Path, method, original)
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(Path, method, failing)


@pytest.mark.parametrize(
    "link", [None, pytest.param(Path.symlink_to, marks=posix), Path.hardlink_to], ids=["path", "soft", "hard"]
)
@pytest.mark.parametrize("line", ["account {} --out out", RUN + " --set sessions.file={}"])
def test_a_log_with_the_name_of_a_result_is_never_replaced(line, link):
    shutil.copy("log.csv", OUT / "vehicles.csv")
    if link:
        link(Path("alias.csv"), OUT / "vehicles.csv")
    name = "alias.csv" if link else "out/../out/vehicles.csv"
    assert "vehicles.csv: this file is an input" in refused(line.format(name) + " --overwrite")


@pytest.mark.parametrize(
    "line", [ACCOUNT + " --carbon {}", ACCOUNT + " --price {}", RUN + " --set carbon.file={}"]
)
def test_a_series_with_the_name_of_a_result_is_never_replaced(line):
    (OUT / "vehicles.csv").write_text("time,value\n2025-01-06T08:00Z,100\n2025-01-06T09:00Z,200\n")
    unit = " --price-unit /MWh" if "price" in line else ""
    assert "is an input" in refused(line.format("out/vehicles.csv") + unit + " --overwrite")


@pytest.mark.parametrize(("line", "name"), [(RUN, "summary.json"), (SWEEP, "runs.csv")])
def test_an_earlier_result_that_a_plugin_reads_is_never_replaced(line, name):
    command(line)
    Path("mine.py").write_text(
        f"EARLIER = 'out/{name}'\nclass Full:\n    def schedule(self, view):\n        return view.max_a\n"
    )
    assert f"{name}: this file is an input" in refused(
        f"{line} --set control.scheduler=mine:Full --overwrite"
    )


def test_a_scenario_or_profile_with_the_name_of_a_result_is_never_replaced():
    (OUT / "report.html").write_text('extends = "generic"\n')
    assert "report.html: chargeloop did not" in refused(f"{SERVE} --profile out/report.html --overwrite")
    (OUT / "report.html").write_text(SCENARIO.replace("log.csv", "../log.csv"))
    assert "report.html: chargeloop did not" in refused("run out/report.html --out out --overwrite")


@pytest.mark.parametrize("held_a_run", [False, True])
@pytest.mark.parametrize("line", [ACCOUNT, RUN, SWEEP])
def test_overwrite_keeps_the_users_files(line, held_a_run):
    if held_a_run:
        command(line)
    names = [
        "statement-2025.html",
        "addresses.csv",
        "traffic.log",
        "verdict.xml",
        "run.sqlite.new",
        "notes.txt",
    ]
    mine = dict.fromkeys(names, b"<!doctype html>mine") | {"statement-empty.html": b""}
    for name, content in mine.items():
        (OUT / name).write_bytes(content)
    command(f"{line} --overwrite")
    assert contents().items() > mine.items()


@pytest.mark.parametrize(
    ("line", "name"),
    [
        (ACCOUNT, "report.html"),
        (RUN, "summary.json"),
        (RUN, "vehicles.csv"),
        (RUN, ".lock"),
        (f"{RUN} --log-traffic", "traffic.log"),
        (SERVE, "addresses.csv"),
        (f"{SERVE} --set verdict.reaction=5s", "verdict.xml"),
        (SWEEP, "runs.csv"),
        (SWEEP, "comparison.html"),
        (SWEEP, "sweep.jsonl"),
    ],
)
@pytest.mark.parametrize("held_a_run", [False, True])
def test_a_users_file_in_the_way_stops_the_command_before_it_starts(line, name, held_a_run):
    if held_a_run:
        command(SWEEP if line == SWEEP else ACCOUNT)
    (OUT / name).write_text("mine")
    assert f"{name}: chargeloop did not write this file" in refused(f"{line} --overwrite")
    assert (OUT / name).read_text() == "mine"


def test_another_programs_database_is_not_taken_for_a_ledger():
    with closing(sqlite3.connect(OUT / "run.sqlite")) as database:
        database.execute("CREATE TABLE laps (seconds)")
    assert "run.sqlite: chargeloop did not write" in refused(f"{RUN} --overwrite")
    assert "not a chargeloop ledger" in refused(f"{RUN} --resume")


def test_results_that_were_copied_without_their_ledger_are_kept():
    command(ACCOUNT)
    (OUT / "run.sqlite").unlink()
    assert "without their run.sqlite" in refused(f"{ACCOUNT} --overwrite")


@posix
def test_a_link_in_the_place_of_a_result_is_the_users():
    command(ACCOUNT)
    (OUT / "report.html").rename("published.html")
    (OUT / "report.html").symlink_to("../published.html")
    assert "report.html: chargeloop did not" in refused(f"{ACCOUNT} --overwrite")


def test_overwrite_deletes_every_file_of_the_earlier_run_but_not_a_renamed_statement():
    command(
        "serve site.toml --port 0 --speed 1e6 --out out --log-traffic --set verdict.reaction=5s", status=1
    )
    write_statements(OUT, "Zoë & <Bo>")
    shutil.copy(next(OUT.glob("statement-*")), OUT / "statement-2025.html")
    (OUT / ".chargeloop-0123456789abcdef.tmp").write_text("the draft of a killed process")
    chargeloop.run("site.toml", out=OUT, overwrite=True, report=False)
    assert set(contents()) == {"run.sqlite", "statement-2025.html"}


def test_a_released_folder_is_known_by_its_ledger():
    shutil.copy(RELEASED_LEDGER, OUT / "run.sqlite")
    (OUT / "addresses.csv").write_bytes(
        b"port,profile,endpoint,unit,socket\r\n1,generic,127.0.0.1:5020,1,1\r\n"
    )
    (OUT / "traffic.log").write_text("2026-01-05T00:00:00.000+00:00 port 1 127.0.0.1:4 unit 1 read FC3 0\n")
    assert "pass --overwrite" in refused(ACCOUNT)
    command(f"{ACCOUNT} --overwrite")
    assert set(contents()) == {"run.sqlite", "summary.json", "vehicles.csv", "report.html"}


@pytest.mark.parametrize(("flags", "name"), [("", "summary.json"), ("--vehicle 1", "statement-1.html")])
def test_report_rewrites_its_own_files_and_no_others(flags, name):
    shutil.copy(RELEASED_LEDGER, OUT / "run.sqlite")
    command(f"report out {flags}")
    command(f"report out {flags}")
    (OUT / name).write_text("mine")
    assert f"{name}: chargeloop did not write" in refused(f"report out {flags}")


def test_export_replaces_neither_the_ledger_nor_its_log():
    command(ACCOUNT)
    Path("ledger.csv").hardlink_to(OUT / "run.sqlite")
    assert "is an input" in refused("export out sessions --to ledger.csv --overwrite")
    assert "the sessions file" in refused("export out sessions --to log.csv --overwrite")
    assert Path("log.csv").read_text(encoding="utf-8") == LOG


@pytest.mark.parametrize("flag", ["--port", "--web"])
def test_a_tcp_port_that_is_taken_costs_no_results(flag):
    command(ACCOUNT)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"127.0.0.1:{port}" in refused(f"{SERVE} --overwrite {flag} {port}", status=1)


@pytest.mark.parametrize(
    ("line", "name"),
    [(RUN, "run.sqlite"), (SERVE, "addresses.csv"), (ACCOUNT, "report.html"), (SWEEP, "sweep.jsonl")],
)
def test_a_disk_too_full_to_start_costs_no_results(monkeypatch, line, name):
    command(line)
    fail_once(monkeypatch, "replace", name, errno.ENOSPC)
    message = refused(f"{line} --overwrite", status=1)
    assert f"{OUT / name}: cannot be written (No space left on device). Make room" in message


def test_a_result_that_is_open_in_a_spreadsheet_costs_no_other_result(monkeypatch):
    command(ACCOUNT)
    fail_once(monkeypatch, "rename", "vehicles.csv", errno.EACCES)
    message = refused(f"{RUN} --overwrite", status=1)
    assert "vehicles.csv: cannot be written" in message and "spreadsheet" in message


def test_a_run_whose_report_cannot_be_written_keeps_its_ledger_and_says_how_to_go_on(monkeypatch):
    fail_once(monkeypatch, "replace", "report.html", errno.EROFS)
    with pytest.raises(chargeloop.RunError, match=r"report\.html: .*read-only.*`chargeloop report out`"):
        chargeloop.run("site.toml", out=OUT)
    assert chargeloop.open_run(OUT).summary["energy_kwh"] == pytest.approx(3)


def test_a_file_that_the_user_saves_during_a_run_is_kept():
    with pytest.raises(chargeloop.RunError, match="chargeloop did not write"), chargeloop.serve(out=OUT):
        (OUT / "report.html").write_text("mine")
    assert (OUT / "report.html").read_text() == "mine"


def test_a_sweep_that_is_interrupted_before_any_run_ends_costs_no_results(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt
        yield

    command(SWEEP)
    monkeypatch.setattr(sweeping, "run_locally", interrupted)
    assert "keeps its earlier results" in refused(f"{SWEEP} --seeds 2 --overwrite", status=1)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_traffic_log_that_cannot_be_written_is_named(monkeypatch):
    original = Path.open

    def on_a_full_disk(path, *arguments, **options):
        return original(Path("/dev/full") if path.name == "traffic.log" else path, *arguments, **options)

    monkeypatch.setattr(Path, "open", on_a_full_disk)
    assert "traffic.log: cannot be written (No space" in command(
        f"{RUN} --link modbus --log-traffic", status=1
    )


@pytest.mark.slow
@posix
@pytest.mark.parametrize("most_bytes", [500, 4000], ids=["in a sheet", "in the archive"])
def test_a_workbook_that_does_not_fit_on_the_disk_gets_one_message(cli, most_bytes):
    command(ACCOUNT)
    limit = limited("RLIMIT_FSIZE", most_bytes)
    done = cli("export", OUT, "vehicles", "--to", "cars.xlsx", status=1, preexec_fn=limit)
    assert done.stderr.startswith("Error: cars.xlsx: cannot be written") and done.stderr.count("\n") == 1
    assert sorted(path.name for path in Path().iterdir()) == ["log.csv", "out", "site.toml"]
