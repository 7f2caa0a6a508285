"""A program written against a release finds all that it used."""

import csv

import pytest
from typer.testing import CliRunner

from chargeloop import open_run, run, serve
from emulator.cli.app import app
from tests.release import stored, surface


@pytest.fixture(params=stored.RELEASES)
def release(request):
    return request.param


@pytest.fixture
def inputs(tmp_path, monkeypatch, release):
    stored.copy_inputs(release, tmp_path)
    monkeypatch.chdir(tmp_path)


def results_of(command):
    CliRunner().invoke(app, [*command.split(), "--out", "out"], catch_exceptions=False)
    return open_run("out")


def assert_has_keys_and_columns(results, expected):
    assert set(expected["summary"]) - set(results.summary) == set()
    for table, (header, *_) in expected["tables"].items():
        assert set(header.split(",")) - set(results.table(table)) == set(), table


@pytest.mark.parametrize("part", surface.LISTS)
def test_nothing_that_the_release_offered_is_gone(release, part):
    assert set(stored.recorded(f"{release}/surface")[part]) - set(surface.LISTS[part]()) == set()


def test_the_documented_classes_keep_their_members(release):
    for cls, members in stored.recorded(f"{release}/python")["members"].items():
        assert set(members) - set(surface.members(cls)) == set(), cls


def test_the_documented_functions_take_the_same_calls(release):
    for function, released in stored.recorded(f"{release}/python")["signatures"].items():
        today = surface.parameters(function)
        assert set(released) - set(today) == set(), function
        added = set(today) - set(released)
        assert [each for each in added if "=" not in each and "*" not in each] == [], function


def test_a_live_station_s_values_keep_their_attributes():
    with serve(web=0, parked_cars=True) as station:
        address = station.address()
        assert (address.host, address.unit, address.socket) == ("127.0.0.1", 1, 1)
        assert address.port > 0
        assert station.url.startswith("http://127.0.0.1:")
        assert station.results().folder.is_dir()


@pytest.mark.parametrize("name", ["fleet", "replay", "account"])
def test_a_new_ledger_has_the_release_s_summary_keys_and_columns(inputs, release, name):
    assert_has_keys_and_columns(results_of(stored.FINISHED[name]), stored.recorded(f"{release}/{name}"))


def test_a_new_verdict_has_the_release_s_summary_keys_and_columns(inputs, release):
    with serve("served.toml", parked_cars=True) as station:
        station.advance("2h")
        assert_has_keys_and_columns(station.results(), stored.recorded(f"{release}/served"))


def test_a_new_logger_has_the_release_s_summary_keys_and_columns(inputs, release, tmp_path):
    with serve("chargers.toml", parked_cars=True, speed=1) as chargers:
        endpoints = [chargers.address(port).endpoint for port in (1, 2)]
        stored.set_endpoints(tmp_path / "killed-logger.toml", endpoints)
        results = run("killed-logger.toml", set={"duration": "1s"}, report=False)
    assert_has_keys_and_columns(results, stored.recorded(f"{release}/killed-logger"))


@pytest.mark.parametrize("name", stored.PLUG_INS)
def test_a_plug_in_of_the_release_s_manual_gives_the_same_sessions(inputs, release, name):
    sessions = results_of(stored.PLUG_INS[name]).table("sessions")
    expected = list(csv.DictReader(stored.recorded(f"{release}/{name}")["tables"]["sessions"]))
    assert sessions["vehicle"].tolist() == [row["vehicle"] for row in expected]
    for amount in ("energy_kwh", "co2_kg"):
        assert sessions[amount].tolist() == pytest.approx([float(row[amount]) for row in expected], abs=1e-3)
