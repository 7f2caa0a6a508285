"""The fixtures that each release made, and copies of them that a test may change."""

import json
import re
import shutil
from pathlib import Path
from zipfile import ZipFile

FIXTURES = Path(__file__).parent / "fixtures"

# The command that made each ledger, in a folder that holds fixtures/inputs.
FINISHED = {
    "fleet": "run fleet.toml",
    "replay": "run replay.toml",
    "account": "account sessions.csv --timezone Europe/Oslo --carbon carbon.csv --price 0.25 --currency EUR",
    "served": "serve served.toml --port 0 --speed 20000",
}
KILLED = {"killed-run": "run killed-run.toml", "killed-logger": "run killed-logger.toml"}
# Release 0.1.0 had no site, no meters and no OCPP.
SINCE_0_2 = {
    "site": "run site.toml",
    "killed-site": "run killed-site.toml --allow-writes",
    "killed-ocpp": "run killed-ocpp.toml --allow-writes",
}
RELEASES = {"0.1.0": FINISHED | KILLED, "0.2.0": FINISHED | KILLED | SINCE_0_2}
LEDGERS = [f"{release}/{name}" for release, names in RELEASES.items() for name in names]
# The manual's plug-ins, each on a station where it makes a difference.
PLUG_INS = {
    "bids": "run fleet.toml --set control.policy=bids:Bids",
    "top_up": "run replay.toml --set control.scheduler=top_up:FirstTenKwh",
}


def recorded(name):
    """What a release gave, as in "0.2.0/fleet": a ledger's `summary` and `tables`, or a part of its surface.

    A table is the lines of its CSV export. "unbroken-run" is "killed-run" left to finish.
    """
    return json.loads((FIXTURES / f"{name}.json").read_text(encoding="utf-8"))


def copy_inputs(release, folder):
    """Put the scenarios, the files that they name and the plug-ins of a release's manual into a folder."""
    for source in ("inputs", f"{release}/plug-ins"):
        shutil.copytree(FIXTURES / source, folder, dirs_exist_ok=True)


def copy_ledger(name, parent):
    """An output folder under `parent` with the ledger as it was left, write-ahead log included."""
    with ZipFile(FIXTURES / f"{name}.zip") as archive:
        archive.extractall(parent / name)
    return parent / name


def killed(name, parent):
    """The scenario and the folder that `--resume` takes."""
    release, scenario = name.split("/")
    copy_inputs(release, parent)
    return parent / f"{scenario}.toml", copy_ledger(name, parent)


def set_endpoints(scenario, endpoints):
    """Give the real ports and meters of a scenario file these endpoints, in order."""
    remaining = iter(endpoints)
    text = re.sub(r"127\.0\.0\.1:\d+", lambda _: next(remaining), scenario.read_text(encoding="utf-8"))
    scenario.write_text(text, encoding="utf-8")
