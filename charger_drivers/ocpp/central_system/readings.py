"""Connectors' readings, as the columns that the control side takes."""

import math
from collections.abc import Sequence

import numpy as np

from charger_drivers.interface import Readings, Reply
from charger_drivers.ocpp.central_system.connector import Reading

_NO_READING = Reading(0, 0, math.nan, math.nan, 0, math.nan, math.nan, (math.nan,) * 3)


def as_columns(readings: Sequence[Reading | None]) -> Readings:
    """A port that has no reading has failed."""
    reply = np.array([Reply.ANSWERED if each else Reply.FAILED for each in readings], dtype=np.int64)
    known = [each or _NO_READING for each in readings]
    rows = np.array([(*each[:-1], *each.line_a) for each in known], dtype=np.float64).reshape(-1, 10)
    time_ms, state, limit_a, current_a, phases, power_w, energy_kwh = rows.T[:7]
    return Readings(
        reply,
        time_ms.astype(np.int64),
        state.astype(np.int64),
        limit_a,
        current_a,
        phases.astype(np.int64),
        power_w,
        energy_kwh,
        rows[:, 7:],
    )
