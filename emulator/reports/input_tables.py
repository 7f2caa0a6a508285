"""The tables that say what became of each row of the inputs, and of each kWh of the contracts."""

from collections.abc import Mapping
from typing import Any

Rows = tuple[tuple[str, ...], list[tuple[Any, ...]]]


def input_rows(inputs: list[dict[str, Any]], booked: Mapping[int, int], set_aside: Mapping[int, int]) -> Rows:
    """Each file with its counts. `booked` and `set_aside` are the ledger's own, by the number of the log."""
    columns = ("file", "role", "sha256", "rows", "header_rows", "skipped_rows", "used_rows", "set_aside_rows")
    logs = [each for each in inputs if each["role"] == "sessions"]
    rows = []
    for each in inputs:
        number = next((number for number, log in enumerate(logs) if log is each), None)
        used = (
            (each.get("data_rows"), 0)
            if number is None
            else (booked.get(number, 0), set_aside.get(number, 0))
        )
        counts = (each["rows"], each["header_rows"], _skipped(each)) if "rows" in each else (None, None, None)
        rows.append((each["name"], each["role"], each["sha256"], *counts, *used))
    return columns, rows


def read_alike(inputs: list[dict[str, Any]]) -> list[tuple[list[dict[str, Any]], list[str]]]:
    """The inputs in sets that were read in the same way, as months of one export are, with that way."""
    sets: dict[tuple[str, ...], list[dict[str, Any]]] = {}
    for each in inputs:
        lines = [line for line in each.get("findings") or () if not line.startswith("skipped: ")]
        alike_in = (line.partition(",")[0] if line.startswith("dates: ") else line for line in lines)
        sets.setdefault((each["role"], *alike_in), []).append(each)
    found = []
    for (_, *way), alike in sets.items():
        skipped = sum(map(_skipped, alike))
        summed = [f"skipped: {skipped:,} rows, which the skipped table lists"] * bool(skipped) + way
        found.append((alike, summed if alike[1:] else list(alike[0].get("findings") or ())))
    return found


def _skipped(source: Mapping[str, Any]) -> int:
    return sum(last - first + 1 for runs in source.get("skipped", {}).values() for first, last in runs)


def skipped_rows(inputs: list[dict[str, Any]]) -> Rows:
    """Each row that holds no data, such as a title or a total."""
    rows = []
    for each in inputs:
        runs = sorted((*run, reason) for reason, own in each.get("skipped", {}).items() for run in own)
        rows += [
            (each["name"], row, reason) for first, last, reason in runs for row in range(first, last + 1)
        ]
    return ("file", "row", "reason"), rows


def contract_rows(market: Mapping[str, Any] | None, solar_kwh: float, solar_g_per_kwh: float) -> Rows:
    """Each contract, then the residual mix and any roof. Together they have all of the energy."""
    columns = ("name", "start", "end", "kwh", "g_per_kwh", "term_grid_kwh", "term_used_kwh", "used_kwh")
    rows: list[tuple[Any, ...]] = list(map(tuple, market["contracts"])) if market else []
    if market:
        rows.append(
            (
                "Residual mix",
                None,
                None,
                None,
                market["residual_g_per_kwh"],
                None,
                None,
                market["residual_kwh"],
            )
        )
    if market and solar_kwh:
        rows.append(("The roof", None, None, None, solar_g_per_kwh, None, None, solar_kwh))
    return (*columns, "co2_market_kg"), [(*row, row[-1] * (row[4] or 0) / 1000) for row in rows]
