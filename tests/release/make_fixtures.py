"""Makes fixtures/VERSION from fixtures/inputs. Release 0.1.0 is commit 8c325a1, and 0.2.0 is 057dff2.

Install the commit in an environment of its own, and give this script a checkout of it, for the manual:

    RELEASE_ENV/bin/python tests/release/make_fixtures.py RELEASE_CHECKOUT

Never make the fixtures with later code: they stand for what users already have.
"""

import asyncio
import csv
import inspect
import json
import re
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from importlib.metadata import version
from pathlib import Path
from pkgutil import resolve_name
from tempfile import TemporaryDirectory
from zipfile import ZIP_DEFLATED, ZipFile

import stored
import surface

import chargeloop
from emulator.reports.tables import TABLES

RELEASE = version("chargeloop")
MADE = stored.FIXTURES / RELEASE
CHARGELOOP = [sys.executable, "-m", "chargeloop"]
# A small run ends before its first timed commit, so the one that is to be killed commits more often.
COMMITTING_OFTEN = [
    sys.executable,
    "-c",
    "from emulator.cli import main; from emulator.engine import simulation\n"
    "simulation.TICK_S = simulation.LONGEST_BETWEEN_COMMITS_S = 0.03; main()",
]


def main(checkout):
    """Write every fixture but the inputs."""
    if RELEASE not in stored.RELEASES or MADE.exists():
        sys.exit(f"The fixtures must be made by a release, and {MADE} must not exist.")
    # For the mock of an OCPP charger. The installed packages come first.
    sys.path.append(str(checkout))
    MADE.mkdir()
    copy_plug_ins(checkout / "docs")
    record("surface", {name: sorted(set(describe())) for name, describe in surface.LISTS.items()})
    record_python_names(checkout / "docs")
    ledgers = stored.RELEASES[RELEASE]
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        stored.copy_inputs(RELEASE, folder)
        commands = ledgers | stored.PLUG_INS | {"unbroken-run": ledgers["killed-run"]}
        for name, command in commands.items():
            if not name.startswith("killed"):
                with started(CHARGELOOP, command, folder / name) as process:
                    assert process.wait() == (1 if name == "served" else 0)
        kill_run(folder)
        kill_logger(folder, "killed-logger", "chargers")
        if "killed-site" in ledgers:
            kill_logger(folder, "killed-site", "site-chargers")
            asyncio.run(kill_ocpp_logger(folder))
        # The ledgers are packed first, because opening one empties its write-ahead log.
        for name in ledgers:
            pack(folder / name)
        for name in commands:
            tables = ["sessions"] if name in stored.PLUG_INS else TABLES
            exports = {table: export(folder / name, table) for table in tables}
            record(name, {"summary": chargeloop.open_run(folder / name).summary, "tables": exports})


def copy_plug_ins(manual):
    """Save the manual's policy and scheduler word for word, under the names that it gives them."""
    (MADE / "plug-ins").mkdir(exist_ok=True)
    for page in ("policies.md", "schedulers.md"):
        text = (manual / page).read_text(encoding="utf-8")
        name, source = re.search(r"Save\s+this as `(.+?)`.*?```python\n(.*?)```", text, re.DOTALL).groups()
        (MADE / "plug-ins" / name).write_text(source, encoding="utf-8")


def record_python_names(manual):
    """Store the public classes' members that the manual names, and the parameters of all that is callable."""
    pages = ("python-api.md", "policies.md", "schedulers.md")
    text = "\n".join((manual / page).read_text(encoding="utf-8") for page in pages)
    words = set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`.*?`", text, re.DOTALL))))
    public = [*(f"chargeloop:{name}" for name in chargeloop.__all__), "scenarios.series:StepSeries"]
    classes = [name for name in public if inspect.isclass(resolve_name(name))]
    members = {cls: sorted(words.intersection(surface.members(cls))) for cls in classes}
    methods = [f"{cls}.{name}" for cls, names in members.items() for name in names]
    methods += [f"chargeloop:{cls}.__init__" for cls in ("CarSide", "ControlSide", "View")]
    signatures = {}
    for name in public + methods:
        owner, _, member = name.replace(":", ".").rpartition(".")
        if inspect.isfunction(getattr(resolve_name(owner), member, None)):
            signatures[name] = surface.parameters(name)
    record("python", {"members": members, "signatures": signatures})


def kill_run(folder):
    """Kill the virtual run once it has committed a day."""
    with started(COMMITTING_OFTEN, stored.KILLED["killed-run"], folder / "killed-run"):
        wait_until(lambda: committed_s(folder / "killed-run") > 86_400)


def kill_logger(folder, name, served):
    """Kill a logger of served chargers and meters once it has committed five seconds."""
    tables = [folder / served / "addresses.csv", folder / served / "meters.csv"][
        : 1 + (name == "killed-site")
    ]
    with started(CHARGELOOP, f"serve {served}.toml --port 0", folder / served):
        wait_until(lambda: all(table.exists() for table in tables))
        rows = [
            row for each in tables for row in csv.DictReader(each.read_text(encoding="utf-8").splitlines())
        ]
        stored.set_endpoints(folder / f"{name}.toml", [row["endpoint"] for row in rows])
        with started(CHARGELOOP, stored.RELEASES[RELEASE][name], folder / name):
            wait_until(lambda: committed_s(folder / name) > 5)


async def kill_ocpp_logger(folder):
    """Kill a logger whose charger began a transaction at 120,000 Wh, and has reported 10 Wh more."""
    from tests.charger_drivers.ocpp.central_system.wallbox import Wallbox, until

    out, box = folder / "killed-ocpp", Wallbox()
    with started(CHARGELOOP, stored.SINCE_0_2[out.name], out, stderr=subprocess.PIPE, text=True) as process:
        await box.switch_on(
            next(found[1] for line in process.stderr if (found := re.search("(ws:.*)/ID", line)))
        )
        await box.begin_charging("CARD")
        await asyncio.sleep(5)
        box.meter_wh += 10
        await box.sample()
        sampled_s = committed_s(out)
        await until(lambda: committed_s(out) > sampled_s + 2)
    record("killed-ocpp-charger", {"transaction": box.transaction, "meter_wh": box.meter_wh})


@contextmanager
def started(program, command, out, **options):
    """A command that runs beside its output folder, and is killed when the block ends."""
    arguments = [*program, *command.split(), "--out", out.name]
    with subprocess.Popen(arguments, cwd=out.parent, stdout=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def committed_s(folder):
    """How much of a run its ledger holds."""
    if not (folder / "run.sqlite").exists():
        return 0
    with closing(sqlite3.connect(folder / "run.sqlite")) as ledger:
        meta = dict(ledger.execute("SELECT * FROM meta"))
    return (int(meta["reached_ms"]) - int(meta["start_ms"])) / 1000


def wait_until(condition):
    """Wait for at most a minute."""
    deadline_s = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.01)


def pack(folder):
    """Store a ledger, with the write-ahead log that a kill leaves."""
    with ZipFile(MADE / f"{folder.name}.zip", "w", ZIP_DEFLATED) as archive:
        for file in (folder / "run.sqlite", folder / "run.sqlite-wal"):
            if file.exists():
                for private in (folder.parent, Path(sys.prefix), stored.FIXTURES):
                    assert bytes(private) not in file.read_bytes(), f"{file} names {private}"
                archive.writestr(file.name, file.read_bytes())


def export(folder, table):
    """The lines of a table's CSV export."""
    command = [*CHARGELOOP, "export", ".", table]
    return subprocess.check_output(command, cwd=folder, encoding="utf-8").splitlines()


def record(name, content):
    """Store what the release gave, for `stored.recorded`."""
    text = json.dumps(content, indent=1, ensure_ascii=False)
    (MADE / f"{name}.json").write_text(text + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
