"""What a back office billed, by its own export of sessions, against what flowed in a judged run."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from emulator.accounting.ledger import Ledger
from emulator.checks.findings import Finding, Findings
from emulator.checks.rules import CHECKS, MISLEADS_BILLING
from emulator.reports.tables import zone_of
from scenarios.errors import InputError
from scenarios.faults import VerdictSpec
from scenarios.inputs import SessionFile
from scenarios.overrides import parse_assignment
from scenarios.readers.sessions import read_sessions
from scenarios.validation_errors import explain

_NAME = "billing_errors"
# Exports give kWh with two or three decimals, and times in whole seconds.
ROUNDING_KWH, ROUNDING_MS = 0.01, 1000


class _Session(NamedTuple):
    kwh: float
    time_ms: int
    subject: str
    card: str
    port: str = ""


def billed_file(path: Path, assignments: Sequence[str] = ()) -> SessionFile:
    """An export, with the keys that --billed-key gives for reading it."""
    try:
        return SessionFile.model_validate(dict(map(parse_assignment, assignments)) | {"file": path})
    except ValidationError as error:
        raise InputError(f"--billed-key {explain(error, SessionFile)}") from None


def add_billing_check(folder: Path, export: SessionFile) -> dict[str, Any]:
    """Enter the comparison in the ledger's verdict, in place of any earlier one, and return that verdict."""
    with closing(Ledger.open(folder, write=True)) as ledger:
        meta = ledger.meta()
        verdict: dict[str, Any] = meta.get("verdict") or {}
        if "wall_span_ms" not in verdict or meta["status"] != "complete":
            raise InputError(f"{folder}: --billed needs a complete run of `serve` with a [verdict] section.")
        stated = meta["scenario"]["verdict"]
        tolerance = stated.get("billing_tolerance", VerdictSpec().billing_tolerance)
        flowed, billed = _flowed(ledger), _billed(export, ledger, verdict["wall_span_ms"])
        kinds = (json.dumps(sorted(MISLEADS_BILLING)),)
        query = "SELECT port FROM events WHERE kind IN (SELECT value FROM json_each(?))"
        faulted = {port for (port,) in ledger.connection.execute(query, kinds)}
        # Their last messages have not got through.
        faulted |= set(verdict["ports_cut_off"])
        found = Findings().plus(_compare(flowed, billed, tolerance, faulted))
        counts = {"count": found.counted, "allowed": stated.get(_NAME, 0), "forgiven": found.forgiven}
        verdict["checks"] = [each for each in verdict["checks"] if each["name"] != _NAME]
        verdict["checks"].append({"name": _NAME, "title": dict(CHECKS)[_NAME], **counts})
        verdict["findings"] = [each for each in verdict["findings"] if each["check"] != _NAME]
        verdict["findings"] += [{"check": _NAME, **each._asdict()} for each in found.listed]
        verdict["outcome"] = (
            "fail" if any(each["count"] > each["allowed"] for each in verdict["checks"]) else "pass"
        )
        facts = meta["facts"] | {"verdict": verdict["outcome"], f"verdict_{_NAME}": found.counted}
        ledger.set_meta({"verdict": verdict, "facts": facts})
        ledger.commit()
    return verdict


def _flowed(ledger: Ledger) -> list[_Session]:
    rows = ledger.connection.execute("SELECT energy_kwh, start_ms, vehicle, port FROM sessions ORDER BY id")
    return [
        _Session(kwh, at_ms, f"vehicle {card} at port {port}", card, port) for kwh, at_ms, card, port in rows
    ]


def _billed(export: SessionFile, ledger: Ledger, wall_span_ms: list[int]) -> list[_Session]:
    """The rows that start within the run, on the wall clock or on the station's."""
    try:
        log, meta = read_sessions(export, zone_of(ledger).key), ledger.meta()
    except InputError as error:
        keys = "|".join(SessionFile.model_fields)
        raise InputError(re.sub(rf"\bsessions\.({keys})\b", r"--billed-key \1", str(error))) from None
    spans = (wall_span_ms, (meta["start_ms"], meta["reached_ms"]))
    cards = (*log.vehicle.names, "")
    columns = (log.energy_kwh, log.start_ms, log.row, log.vehicle.codes)
    return [
        _Session(kwh, meta["reached_ms"], f"row {row} of {export.file.name}", cards[code])
        for kwh, start_ms, row, code in zip(*(each.tolist() for each in columns), strict=True)
        if any(first - ROUNDING_MS <= start_ms <= last + ROUNDING_MS for first, last in spans)
    ]


def _compare(
    flowed: list[_Session], billed: list[_Session], tolerance: float, faulted: set[str]
) -> Iterator[Finding]:
    """Sessions are paired by their cards and their energy, since the two clocks may differ."""

    def agree(true_kwh: float, billed_kwh: float) -> bool:
        return abs(true_kwh - billed_kwh) <= tolerance * true_kwh + ROUNDING_KWH

    cards = {each.card for each in flowed} & {each.card for each in billed}
    groups: dict[str | None, tuple[list[_Session], list[_Session]]] = defaultdict(lambda: ([], []))
    for side, sessions in enumerate((flowed, billed)):
        for session in sorted(each for each in sessions if each.kwh > ROUNDING_KWH):
            groups[session.card if session.card in cards else None][side].append(session)
    for true, rows in groups.values():
        unbilled, unfounded = [], []
        while true and rows:
            if agree(true[-1].kwh, rows[-1].kwh):
                del true[-1], rows[-1]
            elif true[-1].kwh > rows[-1].kwh:
                unbilled.append(true.pop())
            else:
                unfounded.append(rows.pop())
        unbilled, unfounded = unbilled + true[::-1], unfounded + rows[::-1]
        # A reboot splits a session into several transactions.
        totals_kwh = (sum(each.kwh for each in side) for side in (unbilled, unfounded))
        if len(unfounded) > len(unbilled) and agree(*totals_kwh):
            continue
        for session in unbilled:
            row = unfounded.pop(0) if unfounded else None
            bill = (
                f"{row.subject} bills {row.kwh:.3f} kWh" if row else "no row within the run's time bills that"
            )
            yield _finding(
                session, f"It took {session.kwh:.3f} kWh, and {bill}.", session.port in faulted, tolerance
            )
        for row in unfounded:
            yield _finding(row, f"It bills {row.kwh:.3f} kWh that no session took.", False, tolerance)


def _finding(session: _Session, detail: str, was_misled: bool, tolerance: float) -> Finding:
    if was_misled:
        return Finding(
            session.time_ms,
            session.subject,
            detail,
            False,
            "A fault kept the right energy from the back office.",
        )
    reason = f"A bill may differ by {100 * tolerance:g}% and {ROUNDING_KWH:g} kWh."
    return Finding(session.time_ms, session.subject, detail, True, reason)
