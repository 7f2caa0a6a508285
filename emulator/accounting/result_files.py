"""The files that chargeloop writes into an output folder, and how each is told from a user's own.

A file is recognised by its name and by how it begins. That needs no list beside the results, so it also holds
for a folder that was copied, or that an earlier release wrote. A new kind of result needs a line here.
"""

import html
import re
import stat
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize
from zlib import crc32

LEDGER_NAME = "run.sqlite"
RESTATED_NAME = "report.sqlite"  # the same books for a period, by groups or with contracts
SUMMARY_NAME, VEHICLES_NAME, REPORT_NAME = "summary.json", "vehicles.csv", "report.html"
VERDICT_NAME, ADDRESSES_NAME, TRAFFIC_NAME = "verdict.xml", "addresses.csv", "traffic.log"
METERS_NAME = "meters.csv"
HINDSIGHT_NAME = "hindsight.json"  # keeps the bound while the summary is that of a period
JOURNAL_NAME, RUNS_NAME, COMPARISON_NAME = "sweep.jsonl", "runs.csv", "comparison.html"
CHECK_JSON_NAME, CHECK_XML_NAME, CHECK_PAGE_NAME = "check.json", "check.xml", "check.html"
REPORT_NAMES = (SUMMARY_NAME, VEHICLES_NAME, REPORT_NAME)
# SQLite overwrites or deletes whatever has one of these names beside a database.
LEDGER_LOG_NAMES = tuple(f"{LEDGER_NAME}-{suffix}" for suffix in ("wal", "shm", "journal"))

_HEAD_BYTES = 65_536
# File systems allow 255 bytes for a name, and a draft of the file adds to it.
_MOST_STEM_BYTES = 160
_PAGE = (
    r"<!doctype html>.*?default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; "
    r"style-src 'unsafe-inline'; img-src data: blob:"
)


class ResultFiles(NamedTuple):
    """The files of one kind of output folder."""

    record: str  # the file from which the others derive, and by which the folder is known
    beginnings: dict[str, str]  # for each name or glob, a regular expression for how the file begins


RUN_FILES = ResultFiles(
    LEDGER_NAME,
    {
        **dict.fromkeys((LEDGER_NAME, RESTATED_NAME), r"SQLite format 3\x00.{52}CHLP"),
        **dict.fromkeys(LEDGER_LOG_NAMES, ""),
        SUMMARY_NAME: r'\{\n(?=.*\n  "kind": )(?=.*\n  "mean_g_per_kwh": )(?=.*\n  "set_aside_rows": )',
        VEHICLES_NAME: r"vehicle,sessions,energy_kwh,[\w,]*avoided_co2_kg[\w,]*\n",
        HINDSIGHT_NAME: r'\{\n  "run": \{.*\n  "hindsight_co2_kg": ',
        REPORT_NAME: _PAGE,
        "statement-*.html": _PAGE + r".*?<title>(?P<vehicle>[^<]*) \xc2\xb7 statement</title>",
        VERDICT_NAME: r'<\?xml[^>]*>\n<testsuites [^>]*name="chargeloop">',
        ADDRESSES_NAME: r"port,profile,endpoint,unit,socket\r\n",
        METERS_NAME: r"name,measures,profile,endpoint,unit\r\n",
        TRAFFIC_NAME: r"\d{4}-\d\d-\d\dT[\d:.]{12}\+00:00 port ",
    },
)
SWEEP_FILES = ResultFiles(
    JOURNAL_NAME,
    {
        JOURNAL_NAME: r'\{"identity": \{"--vary": ',
        RUNS_NAME: r"([^\n]*,)?seed,status,([^\n]*,)?error\n",
        COMPARISON_NAME: _PAGE,
    },
)
CHECK_FILES = ResultFiles(
    CHECK_JSON_NAME,
    {
        CHECK_JSON_NAME: r'\{\n  "outcome": "\w+",\n  "setting": \{\n    "controller": ',
        CHECK_XML_NAME: r'<\?xml[^>]*>\n<testsuites [^>]*name="chargeloop check">',
        CHECK_PAGE_NAME: _PAGE,
        **{name: RUN_FILES.beginnings[name] for name in (ADDRESSES_NAME, METERS_NAME)},
    },
)


def is_result(path: Path) -> bool:
    """Whether the file has the name of a result, and begins as chargeloop begins that file."""
    beginnings = RUN_FILES.beginnings | SWEEP_FILES.beginnings | CHECK_FILES.beginnings
    beginning = next((each for name, each in beginnings.items() if fnmatchcase(path.name, name)), None)
    if beginning is None or _plain_size(path) is None:
        return False
    try:
        with path.open("rb") as file:
            match = re.match(beginning.encode(), file.read(_HEAD_BYTES), re.DOTALL)
    except OSError:
        return False
    if match and (vehicle := match.groupdict().get("vehicle")):
        # A statement under any other name is a copy that someone has chosen to keep.
        subject = html.unescape(vehicle.decode(errors="replace"))
        return path.name in (statement_name(subject), _ascii_statement_name(subject))
    return match is not None


def is_empty(path: Path) -> bool:
    """Whether this is an ordinary file with nothing in it, so that replacing it loses nothing."""
    return _plain_size(path) == 0


def statement_name(vehicle: str) -> str:
    """The name of the file that holds a vehicle's statement. It spells out the vehicle, in any script."""
    if re.fullmatch(r"[a-z0-9-]{1,60}", vehicle):
        return f"statement-{vehicle}.html"
    stem = "".join(
        each if each.isprintable() and each not in '<>:"/\\|?*%' else f"%{ord(each):02X}"
        for each in normalize("NFC", vehicle).replace(" · ", "_").replace(" ", "_")
    )
    if len(whole := stem.encode()) > _MOST_STEM_BYTES:
        half = _MOST_STEM_BYTES // 2
        stem = (whole[:half] + b"..." + whole[-half:]).decode(errors="ignore")
    # Two names must never share a file, not even where the file system ignores case.
    return f"statement-{stem}_{crc32(vehicle.encode(errors='replace')):08x}.html"


def _ascii_statement_name(vehicle: str) -> str:
    """The name that release 0.2.0 gave the file, so that a new run still clears it away."""
    stem = re.sub(r"[^a-z0-9-]+", "-", vehicle.lower())[:60].strip("-")
    return f"statement-{stem}_{crc32(vehicle.encode(errors='replace')):08x}.html"


def _plain_size(path: Path) -> int | None:
    """None for anything but an ordinary file. chargeloop makes no links, so a link is the user's."""
    try:
        status = path.lstat()
    except OSError:
        return None
    return status.st_size if stat.S_ISREG(status.st_mode) else None
