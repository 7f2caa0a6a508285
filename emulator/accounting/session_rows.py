"""Writing a run's sessions to the ledger, many at a time."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from emulator.accounting.ledger import Ledger
from stations.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class SessionSource:
    """Where replayed sessions came from, by their index in the log."""

    row: Ints
    name: NDArray[np.object_] | None


class SessionRows(NamedTuple):
    """Sessions as they stood at some instant, with an entry for each."""

    port: Ints
    id: Ints
    vehicle: Ints
    start_ms: Ints
    end_ms: Ints
    log_index: Ints
    phases: Ints
    wanted_kwh: Floats
    max_kw: Floats
    room_kwh: Floats
    taper_h: Floats
    estimated: Bools
    unmetered: Bools


def write_sessions(
    ledger: Ledger, sessions: SessionRows, amounts: dict[str, Floats], source: SessionSource | None
) -> None:
    """Add or replace the sessions' rows. `amounts` has their amounts that are in use, by column."""
    if not len(sessions.id):
        return
    # Columns that are empty or all alike are not bound row by row, which costs a year's run seconds.
    columns: dict[str, object] = {
        "id": sessions.id,
        "vehicle": sessions.vehicle,
        "port": sessions.port,
        "start_ms": _one_if_alike(sessions.start_ms),
        "end_ms": _one_if_alike(sessions.end_ms),
        **amounts,
        "wanted_kwh": _one_if_known(sessions.wanted_kwh, np.isfinite(sessions.wanted_kwh)),
        "estimated": sessions.estimated if sessions.estimated.any() else None,
        "unmetered": sessions.unmetered if sessions.unmetered.any() else None,
        "max_kw": _one_if_known(sessions.max_kw, np.isfinite(sessions.max_kw)),
        "room_kwh": _one_if_known(sessions.room_kwh, tapers := np.isfinite(sessions.room_kwh)),
        "taper_h": _one_if_known(sessions.taper_h, tapers),
        "phases": _one_if_known(sessions.phases, sessions.phases > 0),
    }
    if source and len(source.row):
        index = sessions.log_index
        replayed = index >= 0
        columns["source_row"] = np.where(replayed, source.row[index], np.nan)
        if source.name is not None:
            columns["name"] = np.where(replayed, source.name[index], np.nan)
    ledger.insert("session_rows", columns)


def _one_if_alike(times_ms: Ints) -> Ints | int:
    return times_ms.item(0) if (times_ms == times_ms.item(0)).all() else times_ms


def _one_if_known(values: Floats | Ints, known: Bools) -> object:
    """A column that is NULL where the value is not known."""
    if not known.any():
        return None
    return values.item(0) if (values == values.item(0)).all() else np.where(known, values, np.nan)
