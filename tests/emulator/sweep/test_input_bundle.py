import json

from charger_drivers.profiles import load_profile
from emulator.allocation.plugin_files import plugin_files
from emulator.sweep.input_bundle import pack
from scenarios.loader import load_scenario
from tests.emulator.sweep.studies import write_fleet


def test_a_plugin_takes_what_it_imports_and_names_and_nothing_else(tmp_path, monkeypatch):
    files = {
        "study/mine.py": "import numpy, shared\nfrom kit.rules import x\nimport scenarios\nopen('w/a.csv')",
        "study/w/a.csv": "",
        "study/w/private.csv": "",
        "study/unrelated.py": "",
        "study/scenarios/other.py": "",
        "study/kit/__init__.py": "",
        "study/kit/rules.py": "import loose.part",
        "study/kit/table.bin": "",
        "study/kit/.env": "",
        "study/kit/__pycache__/rules.pyc": "",
        "study/loose/part.py": "",
        "study/loose/big.csv": "",
        "shared.py": "import mine",
        "mine.py": "hidden by the one beside the scenario",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    found = plugin_files(["mine:Policy"], tmp_path / "study")
    assert set(found) == {
        *("mine.py", "shared.py", "w/a.csv", "loose/part.py"),
        *("kit/__init__.py", "kit/rules.py", "kit/table.bin"),
    }
    assert found["mine.py"].parent.name == "study"


def test_a_profile_that_extends_an_absolute_path_still_loads_elsewhere(tmp_path):
    write_fleet(tmp_path)
    base = tmp_path / "base.toml"
    base.write_text('extends = "generic"\n[control]\nstep_a = 2')
    (tmp_path / "own.toml").write_text(f"extends = {json.dumps(str(base))}  # ours", encoding="utf-16")
    bundle = pack([load_scenario(tmp_path / "fleet.toml", {"ports.profile": "own.toml"})])
    base.unlink()
    bundle.unpack(tmp_path / "far")
    profile = load_profile(str(tmp_path / "far" / bundle.scenarios[0].ports[0].profile))
    assert (profile.name, profile.control.step_a) == ("own", 2)
