"""The name `chargeloop`: its imports, its command, and its pytest plug-in beside a user's own modules."""

import os
import subprocess
import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

import pytest

import chargeloop

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
PLUG_IN = PROJECT["entry-points"]["pytest11"]["chargeloop"]

OWN_TESTS = """
import sys

def test_nothing_of_chargeloop_s_was_imported():
    ours = {"chargeloop", "charger_drivers", "emulator", "scenarios", "stations", "numpy"}
    loaded = {name for name in sys.modules if name.partition(".")[0] in ours}
    assert loaded == {"chargeloop", "chargeloop.pytest_plugin"}

def test_my_own_module():
    import emulator
    assert emulator.MINE

def test_with_chargers(start_station):
    start_station()
"""


def python(folder, *arguments):
    environment = {**os.environ, "PYTHONPATH": str(ROOT), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    return subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, encoding="utf-8"
    )


def test_it_gives_each_name_that_it_lists_and_no_other():
    assert [getattr(chargeloop, name).__name__ for name in chargeloop.__all__] == chargeloop.__all__
    assert set(chargeloop.__all__) < set(dir(chargeloop))
    assert not hasattr(chargeloop, "Simulation")


def test_the_version_is_the_installed_one_and_costs_no_heavy_import(tmp_path):
    done = python(tmp_path, "-X", "importtime", "-m", "chargeloop", "--version")
    assert (done.returncode, done.stdout) == (0, f"chargeloop {version('chargeloop')}\n")
    assert chargeloop.__version__ == version("chargeloop")
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "pydantic", "pymodbus", "simpy", "fastapi"}


@pytest.mark.parametrize("own", ["emulator.py", "stations.py", "scenarios/__init__.py", "charger_drivers.py"])
def test_the_import_and_the_command_name_a_file_that_hides_a_package_without_running_it(tmp_path, own):
    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).write_text("raise SystemExit('it was run')")
    message = f"{(tmp_path / own).resolve()} hides chargeloop's own package"
    imported = python(tmp_path, "-c", "from chargeloop import run")
    assert imported.stderr.splitlines()[-1].startswith(f"ImportError: {message}")
    command = python(tmp_path, "-m", "chargeloop", "scenarios")
    assert (command.returncode, command.stderr.startswith(f"Error: {message}")) == (2, True), command.stderr


def test_a_folder_of_scenario_files_hides_nothing(tmp_path):
    (tmp_path / "scenarios").mkdir()
    (tmp_path / "scenarios" / "mine.toml").write_text("")
    assert "workplace" in python(tmp_path, "-m", "chargeloop", "scenarios").stdout


@pytest.mark.slow
def test_in_a_project_with_its_own_emulator_only_the_test_that_uses_the_fixture_fails(tmp_path):
    (tmp_path / "emulator.py").write_text("MINE = True")
    (tmp_path / "test_own.py").write_text(OWN_TESTS)
    said = python(tmp_path, "-m", "pytest", "-q", "-p", PLUG_IN).stdout
    assert "2 passed, 1 error" in said, said
    assert f"{(tmp_path / 'emulator.py').resolve()} hides chargeloop's own package 'emulator'" in said
