"""Fitting a series from a file to the time that it must cover."""

import hashlib
from typing import Any

import pandas as pd

from scenarios.records import Rate, Source
from scenarios.series import StepSeries


def rate_from_file(spec: Any, start_ms: int, end_ms: int, timezone: str, options: Any, needed: Any) -> Rate:
    frame = pd.read_csv(spec.file)
    times = pd.to_datetime(frame.iloc[:, 0], utc=True).dt.as_unit("ms").astype("int64").to_numpy()
    source = Source(spec.file.name, hashlib.sha256(spec.file.read_bytes()).hexdigest(), ())
    series = StepSeries(times, frame.iloc[:, 1].to_numpy(float))
    return Rate(series, StepSeries.constant(0), False, spec.file.name, source, ())
