"""Choosing the version of each session that is booked, and saying what became of the others."""

from collections.abc import Callable
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from scenarios.arrays import Ints
from scenarios.readers.columns import quoted
from scenarios.readers.sessions.matching import match_sessions
from scenarios.readers.sessions.rows import GROUP
from scenarios.readers.values.zones import format_time
from scenarios.records import CANCELLED, DUPLICATE, REPLACED, Change

_COMPARED = {
    "energy_kwh": "energy",
    "start_ms": "start",
    "end_ms": "end",
    "charge_start_ms": "start of charging",
    "charge_end_ms": "end of charging",
    "port": "port",
    "vehicle": "vehicle",
}


def settle_versions(rows: pd.DataFrame, place: Callable[[int], str], zone: ZoneInfo) -> list[Change]:
    """Give a reason to every row that another takes back, repeats or replaces. Returns what was changed.

    `rows` are in the order of the files and of their rows. `place` says where one of them is.
    """
    reasons = rows["reason"].to_numpy(object, copy=True)
    usable = pd.isna(reasons)
    unfinished = np.zeros(len(rows), np.bool_)
    unfinished[~usable] = [reason.startswith("unfinished") for reason in reasons[~usable]]
    if "cancels" in rows:
        credits = rows["cancels"].notna().to_numpy()
        cancelled = credits.copy()
        for also in ("office", "start_ms"):  # The credit may be in a file with other fields.
            taken_back = set(zip(rows[also][credits], rows["cancels"][credits], strict=True))
            own = zip(rows[also].tolist(), rows["session"].tolist(), strict=True)
            cancelled |= np.fromiter(map(taken_back.__contains__, own), np.bool_)
        reasons[cancelled] = f"{CANCELLED}: a credit, or the record that one takes back"
        usable, unfinished = usable & ~cancelled, unfinished & ~cancelled
    session = match_sessions(rows, (usable | unfinished) & rows["start_ms"].notna().to_numpy())

    # The last version wins, but a finished one is never given up for one that was exported too early.
    rank = (usable * (2 - rows["end_is_assumed"].to_numpy())) * len(rows) + np.arange(len(rows))
    best = np.zeros(len(rows), np.int64)
    np.maximum.at(best, session, rank)
    winner = best[session] % len(rows)
    others = np.flatnonzero(usable[winner] & (winner != np.arange(len(rows))))
    names = _COMPARED | {name: name.removeprefix(GROUP) for name in map(str, rows) if name.startswith(GROUP)}
    differs = {name: _differs(rows[name].to_numpy(), others, winner[others]) for name in names}
    is_equal = ~np.logical_or.reduce(list(differs.values()))
    # Of equal rows the first is kept, so that a repeated one is the duplicate.
    kept = np.arange(len(rows))
    np.minimum.at(kept, winner[others[is_equal]], others[is_equal])
    equal = np.union1d(others[is_equal], winner[others[is_equal]])
    for row, original in zip(equal.tolist(), kept[winner[equal]].tolist(), strict=True):
        if row != original:
            reasons[row] = f"{DUPLICATE}: the same as {place(original)}"

    cells = {name: rows[name].to_numpy() for name in (*names, "session", "file", "row")}
    for stay, charging in (("start_ms", "charge_start_ms"), ("end_ms", "charge_end_ms")):
        differs[charging] &= ~differs[stay]
    changes = []
    for at in np.flatnonzero(~is_equal).tolist():
        old, new = others[at], kept[winner[others[at]]]
        what = "; ".join(
            f"{said} {_written(name, cells[name][old], zone)} → {_written(name, cells[name][new], zone)}"
            for name, said in names.items()
            if differs[name][at]
        )
        reasons[old] = f"{REPLACED}: by {place(new)}"
        old_kwh, new_kwh = cells["energy_kwh"][[old, new]].tolist()
        changes.append(
            Change(
                cells["session"][new] or cells["session"][old], place(old), place(new), old_kwh, new_kwh, what
            )
        )
    rows["reason"] = pd.Series(reasons, dtype=object)
    return changes


def _differs(values: np.ndarray, rows: Ints, others: Ints) -> np.ndarray:
    one, other = values[rows], values[others]
    return np.asarray((one != other) & ~(pd.isna(one) & pd.isna(other)))


def _written(name: str, value: object, zone: ZoneInfo) -> str:
    if isinstance(value, str):
        return quoted(value)
    if not isinstance(value, float) or np.isnan(value):
        return "none"
    return f"{value:.9g} kWh" if name == "energy_kwh" else format_time(int(value), zone)
