"""The load rows, merged into as many steps as a chart can hold."""

from emulator.accounting.ledger import Ledger
from emulator.reports.tables import Row, meta_value, select, zone_of
from scenarios.local_times import instant_ms, local_time
from stations.arrays import DAY_MS, MS_PER_HOUR

_MOST_POINTS = 2300
_STEPS_MS = {
    "10 seconds": 10_000,
    "a minute": 60_000,
    "15 minutes": 900_000,
    "an hour": MS_PER_HOUR,
    "24 hours": DAY_MS,
    "7 days": 7 * DAY_MS,
    "30 days": 30 * DAY_MS,
}


def mean_kw_of(energy_kwh: str) -> str:
    """SQL for the mean power of an energy over a step."""
    return f"total({energy_kwh}) * {MS_PER_HOUR} / sum(end_ms - start_ms)"


def step_caption(step: str | None) -> str:
    """What a chart must say about the step that `load_steps` chose."""
    if step is None:
        return "Each step is the mean over one interval of the load table."
    return f"Each step is the mean over {step}; the load table has every interval."


def load_steps(ledger: Ledger, *aggregates: str) -> tuple[str | None, list[Row]]:
    """The step's name, or None for single rows, and each step's start, end and SQL `aggregates`."""
    count, covered_ms, first_ms = ledger.connection.execute(
        "SELECT count(*), total(end_ms - start_ms), min(start_ms) FROM load_rows"
    ).fetchone()
    if not count:
        return None, []
    fitting = (step for step, step_ms in _STEPS_MS.items() if covered_ms / step_ms <= _MOST_POINTS)
    step = None if count <= _MOST_POINTS else next(fitting, "30 days")
    if meta_value(ledger, "kind") == "account" and _STEPS_MS.get(step or "", 0) < _STEPS_MS["15 minutes"]:
        step = "15 minutes"  # as for its peak, which a shorter row's mean could exceed
    zone = zone_of(ledger)
    table = select(
        ledger,
        f"SELECT min(start_ms), max(end_ms), {', '.join(aggregates)} "
        "FROM load WHERE end_ms > start_ms GROUP BY (start_ms - ?) / ? ORDER BY 1",
        instant_ms(local_time(first_ms, zone).date(), zone),
        _STEPS_MS[step] if step else 1,
    )
    return step, list(table.rows)
