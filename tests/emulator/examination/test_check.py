"""`chargeloop check` as its users call it. benchmarks/check_suite.py runs the whole suite."""

import json
import shlex
import signal
import socket
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import psutil
import pytest
from typer.testing import CliRunner

from benchmarks.broken_controllers import MISTAKES
from emulator.cli.app import app
from emulator.examination.situations import prepare
from emulator.setup.options import Options, Serving
from scenarios.catalogue import bundled_situations
from tests.emulator.engine.harness import command, scenario_file, wait_until

ROOT = Path(__file__).parents[3]
QUICK = ("--speed", 600, "--set", "car_reaction=0s", "--out", "checked")


def python(*words):
    return shlex.join([sys.executable, *map(str, words)])


def example(*program):
    return python(*program or [ROOT / "examples/controller.py"], "{addresses}", "--limit-a", "{limit_a}")


def check(folder, *flags):
    with command(folder, "check", *QUICK, *flags) as process:
        output, errors = process.communicate()
    assert (folder / "checked/check.json").exists(), errors
    return process.returncode, output, situations_in(folder)


def situations_in(folder):
    return {
        each["name"]: each for each in json.loads((folder / "checked/check.json").read_text())["situations"]
    }


def prepared(ocpp_url=None, profile=None, reads_meters=True):
    options = Options(speed=30, serving=Serving(ocpp_url=ocpp_url))
    return [
        prepare(each, {}, profile, options, reads_meters=reads_meters)
        for each in bundled_situations().values()
    ]


@pytest.mark.parametrize("ocpp_url", [None, "ws://127.0.0.1:1"])
def test_at_least_24_situations_apply_and_all_share_one_site(ocpp_url):
    situations = prepared(ocpp_url)
    assert sum(not each.why_skipped for each in situations) >= 24
    assert all(each.lesson.endswith(".") and each.limit_a == 32 and not each.warnings for each in situations)
    scenarios = [each.loaded.scenario for each in situations]
    # A battery's meter comes last, so that the other devices keep their addresses.
    assert all(
        (each.ports, each.meters[:3]) == (scenarios[0].ports, scenarios[0].meters) for each in scenarios
    )


def test_a_controller_without_meters_is_spared_the_building_the_roof_and_the_operator():
    skipped = {each.name for each in prepared(reads_meters=False) if each.why_skipped}
    assert {"load-step", "cloud", "curtailment", "meter-returns"} <= skipped
    assert not {"departure", "charger-reboot"} & skipped


def test_a_declared_ramp_has_reached_full_current_before_the_lesson_comes():
    # From 6 A to 16 A takes four steps of 3 A, which are eight minutes.
    keys, options = {"verdict.ramp": {"amps": 3, "every": "2m"}}, Options(speed=30, serving=Serving())
    lost, departure = (
        prepare(bundled_situations()[name], keys, None, options, reads_meters=True).loaded.scenario
        for name in ("meter-lost", "departure")
    )
    times_ms = [lost.cars[0].at, lost.faults[0].at, lost.building.changes[0].at, lost.duration]
    assert [each / 1000 for each in times_ms] == [10, 90 + 480, 100 + 480, 360 + 960]
    assert [car.stay for car in departure.cars] == [None, None, 560_000, 560_000]


def test_every_situation_has_a_broken_controller_in_the_benchmark():
    assert {name for each in MISTAKES.values() for name in each.shown_by} == set(bundled_situations())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--only", "clod"], "Did you mean 'cloud'?"),
        (["--controller", "no-such-program {addresses}"], "there is no program 'no-such-program'"),
        (["--controller", python("a.py") + " && b"], "there is no shell"),
        (["--controller", "'open"], "cannot be split"),
        (["--ocpp", "ws://127.0.0.1:{port}"], "{port} needs --controller"),
        (["--only", "cloud", "--set", "verdict.reaktion=1s"], "reaction"),
        (["--speed", "0"], "must be above 0"),
        (["missing.toml"], "no such file"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(tmp_path, flags, message):
    result = CliRunner().invoke(app, ["check", *flags, "--out", str(tmp_path / "checked")])
    assert (result.exit_code, message in result.output) == (2, True), result.output
    assert not (tmp_path / "checked").exists()


def test_the_list_has_the_users_own_situations_too(tmp_path):
    (tmp_path / "mine.toml").write_text('# My lesson.\nbase = "check-site"\n')
    lines = CliRunner().invoke(app, ["check", str(tmp_path), "--list", "--only", "m*e"]).output.splitlines()
    assert lines == ["mine  My lesson."]


@pytest.mark.slow
def test_the_example_passes_and_what_does_not_apply_is_skipped(tmp_path):
    status, output, found = check(
        tmp_path, "--controller", example(), "--only", "load-step", "--only", "ocpp-no-boot", "--only", "*-8a"
    )
    assert (status, "Check: PASS (2 passed, 0 failed, 1 skipped)" in output) == (0, True), output
    # Three cars had 10.5 A each when 12 A came on top.
    assert found["load-step"]["peak_excess_a"] == pytest.approx(11.5)
    assert 0 < found["load-step"]["reaction_s"] < 30
    assert found["load-step"]["delivered_share"] > 0.9
    suite = ElementTree.parse(tmp_path / "checked/check.xml").getroot()
    assert [suite.get(key) for key in ("tests", "failures", "skipped")] == ["3", "0", "1"]


@pytest.mark.slow
def test_a_failure_has_a_sentence_a_chart_the_writes_and_its_command(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text('# A <b>step</b>.\nbase = "load-step"\n[verdict]\nreaction = "2s"\n')
    broken = example(ROOT / "benchmarks/broken_controllers.py", "never-lowers")
    status, _, found = check(tmp_path, "--controller", broken, "--only", "mine.toml")
    page = (tmp_path / "checked/check.html").read_text("utf-8")
    assert (status, found["mine"]["failed_checks"]) == (1, ["limit_violations"])
    assert found["mine"]["message"].startswith("At 2:00.0, feeder main L1 was over its 32 A for 240 s")
    assert shlex.split(found["mine"]["repeat"])[:6] == [
        "chargeloop",
        "check",
        "--only",
        "mine.toml",
        "--controller",
        broken,
    ]
    assert all(each in page for each in ("<svg", "limit=10.5 A", "A &lt;b&gt;step", "--only mine.toml"))
    assert len(page) < 50_000


@pytest.mark.slow
def test_the_example_back_office_passes_and_bills_what_flowed(tmp_path):
    office = example(ROOT / "examples/back_office.py") + " --port {port} --sessions {folder}/sessions.csv"
    flags = ("--ocpp", "ws://127.0.0.1:{port}", "--billed", "{folder}/sessions.csv", "--only", "departure")
    status, output, _ = check(tmp_path, "--controller", office, *flags)
    assert status == 0, output


@pytest.mark.slow
def test_a_controller_that_never_connects_passes_nothing(tmp_path):
    status, _, found = check(tmp_path, "--controller", python("-c", "exit(3)", "{addresses}"), "--jobs", 1)
    assert (status, {each["outcome"] for each in found.values()}) == (1, {"fail", "skipped"})
    assert "ended with status 3 before" in found["arrival-at-full-limit"]["message"]


@pytest.mark.slow
def test_a_controller_that_is_already_running_is_served_in_turn_at_fixed_addresses(tmp_path):
    for name in ("one", "two"):
        scenario_file(tmp_path, name, duration="1m", ports=[{"count": 1, "volts": 230, "amps": 16}])
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
    words = [ROOT / "examples/controller.py", "checked/addresses.csv", "--limit-a", "16", "--stay-s", "600"]
    with subprocess.Popen([sys.executable, *words], cwd=tmp_path) as controller:
        try:
            status, output, _ = check(tmp_path, "--only", "one.toml", "--only", "two.toml", "--port", port)
        finally:
            controller.kill()
    assert (status, "2 passed" in output) == (0, True), output


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_no_process_outlives_a_check_that_is_stopped(tmp_path, how):
    controller = shlex.join(["sh", "-c", "(trap '' TERM; sleep 600) & sleep 600", "{addresses}"])
    with command(tmp_path, "check", *QUICK, "--controller", controller, "--jobs", 1) as process:

        def family():
            found = psutil.Process(process.pid).children(recursive=True)
            return found if sum(each.name() == "sleep" for each in found) == 2 else None

        started = wait_until(family)
        process.send_signal(getattr(signal, how))
        process.wait(60)

    def is_gone(each):
        try:
            return each.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(lambda: all(map(is_gone, started)))
    if how == "SIGINT":
        assert (process.returncode, {each["outcome"] for each in situations_in(tmp_path).values()}) == (
            1,
            {"skipped"},
        )
