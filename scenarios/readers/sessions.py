"""Reading a session log."""

import hashlib
from typing import Any

import numpy as np
import pandas as pd

from scenarios.inputs import SessionFile
from scenarios.records import Labels, SessionLog, Source

_PLAIN = {
    "connectionTime": "arrival",
    "disconnectTime": "departure",
    "kWhDelivered": "energy_kwh",
    "stationID": "port",
}


def read_sessions(spec: SessionFile, timezone: str | None, *, as_flags: bool = False) -> SessionLog:
    data = spec.file.read_bytes()
    plain = not data.lstrip().startswith(b"[")
    frame = pd.read_csv(spec.file) if plain else pd.read_json(spec.file).rename(columns=_PLAIN)
    count = len(frame)

    def times(name: str) -> Any:
        parsed = pd.to_datetime(frame[name], format="mixed")
        parsed = parsed if parsed.dt.tz else parsed.dt.tz_localize(timezone or "UTC")
        return parsed.dt.as_unit("ms").astype("int64").to_numpy()

    def labels(name: str) -> Labels:
        codes, names = pd.factorize(frame[name]) if name in frame else (np.full(count, -1), [])
        return Labels(tuple(map(str, names)), codes)

    def numbers(name: str) -> Any:
        return frame[name].to_numpy(float) if name in frame else np.full(count, np.nan)

    return SessionLog(
        Source(spec.file.name, hashlib.sha256(data).hexdigest(), ()),
        plain,
        np.arange(count) + 1 + plain,
        frame["session"].astype(str).to_numpy(object) if "session" in frame else None,
        labels("vehicle"),
        labels("port"),
        np.zeros(count, np.int64),
        times("arrival"),
        times("departure"),
        times("departure"),
        np.zeros(count, bool),
        numbers("energy_kwh"),
        numbers("capacity_kwh"),
        numbers("initial_kwh"),
        numbers("max_kw"),
        (),
        (),
    )
