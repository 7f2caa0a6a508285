import re
import sys
from pathlib import Path

import pytest

import chargeloop
from benchmarks.policy_table import Case
from emulator.allocation.plugins import load_plugin
from scenarios.errors import InputError

DOCS = Path(__file__).parents[3] / "docs"
MANUAL = (DOCS / "policies.md").read_text(encoding="utf-8")
IMPORTS = "from chargeloop import *\n"


def test_folders_with_the_same_module_names_are_not_confused(tmp_path):
    search_path = list(sys.path)
    for name in ("a", "b"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "mine.py").write_text("from beside import NAME\nclass Mine:\n    name = NAME\n")
        (tmp_path / name / "beside.py").write_text(f"NAME = '{name}'\n")
    assert [load_plugin("mine:Mine", tmp_path / name).name for name in "aba"] == list("aba")
    assert sys.path == search_path


def test_the_current_folder_and_installed_packages_are_searched_too(tmp_path, monkeypatch):
    (tmp_path / "pack").mkdir()
    (tmp_path / "pack" / "inner.py").write_text("class Mine:\n    size = 3\n")
    monkeypatch.chdir(tmp_path)
    assert load_plugin("pack.inner:Mine", tmp_path / "elsewhere").size == 3
    assert load_plugin("pathlib:Path", tmp_path) is Path


def test_a_file_named_like_a_loaded_module_is_found_and_replaces_nothing(tmp_path):
    (tmp_path / "re.py").write_text("class Mine:\n    size = 4\n")
    assert load_plugin("re:Mine", tmp_path).size == 4
    assert sys.modules["re"] is re


@pytest.mark.parametrize(
    ("reference", "source", "message"),
    [
        ("mine:", "", "not of the form module:Class"),
        ("absent:Mine", "", "there is no module 'absent'"),
        ("mine:Mien", "class Mine: pass", "no class 'Mien'. Did you mean 'Mine'"),
        ("mine:Mine", "\nimport absent", "mine.py, line 2: ModuleNotFoundError"),
        ("mine:Mine", "class Mine(", "mine.py, line 1: "),
        ("mine:Mine", "class Mine: pass", "must inherit from"),
        (
            "mine:Mine",
            IMPORTS + "class Mine(Policy):\n class car_side(CarSide):\n  def start(self): 1/0",
            "line 4: Zero",
        ),
        (
            "mine:Mine",
            IMPORTS + "class Mine(Policy):\n class car_side(CarSide):\n  def request(s, b, r, m): return r",
            r"request\(\) of 'mine:Mine' gave the shape \(6,\), not \(1, 6\)",
        ),
        (
            "mine:Mine",
            IMPORTS
            + "class Mine(Policy):\n class control_side(ControlSide):\n  def rank(self, r): return r[9]",
            "line 4: IndexError",
        ),
    ],
)
def test_a_faulty_policy_gets_one_clear_error(tmp_path, reference, source, message):
    (tmp_path / "mine.py").write_text(source)
    case = Case(6, {2: 2})
    with pytest.raises(InputError, match=message):
        next(case.play(case.start(reference, folder=tmp_path)))


def test_the_manuals_policy_runs_and_finds_the_optimal_price(tmp_path, monkeypatch):
    (source,) = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)
    (reference,) = re.findall(r"control\.policy=(\w+:\w+)", MANUAL)
    (tmp_path / f"{reference.partition(':')[0]}.py").write_text(source, encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    small = {"fleet.count": 240, "ports.0.count": 80, "ports.1.count": 100, "control.policy": reference}
    summary = chargeloop.run("paper", out="out", set=small, report=False).summary
    assert [summary["signal_l1"], summary["signal_l2"]] == pytest.approx([1.12, 4.57], rel=0.2)
    assert summary["share_error"] < 0.05


def test_the_manuals_fleet_and_classes_make_a_scenario_that_runs(tmp_path):
    sections = "\n".join(re.findall(r"```toml\n(.*?)```", (DOCS / "fleet.md").read_text("utf-8"), re.DOTALL))
    station = 'start = 2026-01-05T00:00:00Z\nduration = "2d"\n[[ports]]\nlevel = 2\ncount = 8\n'
    (tmp_path / "mine.toml").write_text(station + sections, encoding="utf-8")
    vehicles = chargeloop.run(tmp_path / "mine.toml", out=tmp_path / "out", report=False).table("vehicles")
    assert vehicles["class"].value_counts().to_dict() == {"commuter": 75, "taxi": 25}
    assert vehicles["energy_kwh"].sum() > 0


def test_a_users_car_side_reads_its_own_state_and_the_forecast_and_can_be_resumed(tmp_path, caplog):
    (request,) = re.findall(r"```py\n(.*?)```", MANUAL, re.DOTALL)
    (tmp_path / "mine.py").write_text(
        f"{IMPORTS}import numpy as np\n{request}class Mine(Policy):\n car_side = Cars\n"
    )
    (tmp_path / "mine.toml").write_text(
        'duration = "2d"\nports = [{ count = 1, volts = 250, amps = 40 }]\n'
        'control = { policy = "mine:Mine", wait_for_clean = true }\n'
        'fleet = { count = 1, battery = "ideal", capacity_kwh = 60, initial_soc = 0.5, daily_kwh = 6 }\n'
        f"carbon.hourly = {[100 if hour == 12 else 400 for hour in range(24)]}"
    )
    sessions = chargeloop.run(tmp_path / "mine.toml", out=tmp_path / "out", report=False).table("sessions")
    # Half a day's driving is 3 kWh, so at the first clean hour the battery has room for 33.
    assert sessions["start"].dt.hour.tolist() == [12]
    assert sessions["energy_kwh"].tolist() == pytest.approx([33 / 0.9])
    assert not caplog.messages


def test_a_car_side_with_its_own_constructor_knows_its_state_from_the_start(tmp_path):
    (tmp_path / "mine.py").write_text(
        f"{IMPORTS}from functools import partial\nclass Cars(CarSide):\n"
        " def __init__(self, costs, rng, part): self.part = part; super().__init__(costs, rng)\n"
        " def start(self): self.reserve_kwh = self.part * self.own.capacity_kwh\n"
        "class Mine(Policy):\n car_side = staticmethod(partial(Cars, part=0.25))\n"
    )
    allocation = Case(2, {2: 1}, {"battery": "ideal", "capacity_kwh": 60}).start("mine:Mine", folder=tmp_path)
    assert allocation.exchange.cars.reserve_kwh.tolist() == [15, 15]
