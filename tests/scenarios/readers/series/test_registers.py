"""Utilities' files: tariffs, import and export, and which end of its step a time marks."""

from datetime import datetime, timedelta

import pytest

from scenarios.power_series import PowerSeriesSpec
from scenarios.readers.series import read_power
from tests.scenarios.readers.files import doubts, ms, save

DAY = ms("2026-01-13"), ms("2026-01-14")


def hour(number):
    return f"{datetime(2026, 1, 13) + timedelta(hours=number):%Y-%m-%d %H:%M}"


def load(folder, lines, span=DAY, kind="building", **keys):
    """The kWh within the span, and the doubts."""
    rate = read_power(PowerSeriesSpec(file=save(folder, "\n".join(lines)), **keys), *span, "UTC", kind=kind)
    return pytest.approx(rate.series.mean(*span) * (span[1] - span[0]) / 3_600_000), doubts(rate)


def by_day(number):
    return 7 <= number < 22


# 15 hours of 2 kWh by day and 9 of 1 kWh by night are 39 kWh. The export is never part of that.
IN_ROWS = ["Start,Register,kWh"] + [
    f"{hour(n)},{flow} {'day' if by_day(n) else 'night'},{kwh}"
    for n in range(24)
    for flow, kwh in (("Import", 1 + by_day(n)), ("Export", 5))
]
SPLIT = {
    "rows": IN_ROWS,
    "rows for every hour": ["Start,Direction,Tariff,kWh"]
    + [
        f"{hour(n)},{flow},{tariff},{kwh * (by_day(n) == (tariff == 1))}"
        for flow, kwhs in (("Consumption", (2, 1)), ("Feed-in", (5, 5)))
        for tariff, kwh in enumerate(kwhs, 1)
        for n in range(24)
    ],
    "columns": ["Start,Peak kWh,Shoulder kWh,Off-peak kWh,Export kWh"]
    + [f"{hour(n)},{2 * (7 <= n < 12)},{2 * (12 <= n < 22)},{'' if by_day(n) else 1},5" for n in range(24)],
    "columns beside their total": ["Start,Bezug HT (kWh),Bezug NT (kWh),Bezug (kWh)"]
    + [f"{hour(n)},{2 * by_day(n)},{1 - by_day(n)},{1 + by_day(n)}" for n in range(24)],
    "numbered columns": ["Start,Zone 1 (kWh),Zone 2 (kWh)"]
    + [f"{hour(n)},{2 * by_day(n)},{1 - by_day(n)}" for n in range(24)],
    "intervals": ["Period,kWh"] + [f"{hour(n)}Z/{hour(n + 1)}Z,{1 + by_day(n)}" for n in range(24)],
    "counters": ["time,Meter 1.8.1 (kWh),Meter 1.8.2 (kWh),Meter 2.8.1 (kWh),Meter 2.8.2 (kWh)"]
    + [
        f"{hour(n)},{500 + 2 * (day := sum(map(by_day, range(n))))},{300 + n - day},{5 * n},{n}"
        for n in range(25)
    ],
    "blocks": [
        line
        for name, hours in (
            ("Delivered peak", range(7, 22)),
            ("Received", range(24)),
            ("Delivered off-peak", [*range(7), 22, 23]),
        )
        for line in (
            "",
            f"Time period,Usage {name} (kWh)",
            *(f"{hour(n)} to {hour(n + 1)},{5 if name == 'Received' else 1 + by_day(n)}" for n in hours),
        )
    ],
}


@pytest.mark.parametrize("way", SPLIT)
def test_the_tariffs_of_the_import_are_added_up(tmp_path, way):
    assert load(tmp_path, SPLIT[way]) == (39, {})


def test_choosing_one_tariff_says_which_are_missing(tmp_path):
    kwh, doubted = load(tmp_path, IN_ROWS, column="Import day", fallback=0.0)
    assert kwh == 30 and "'Import night' is missing" in doubted["column"]
    kwh, doubted = load(tmp_path, SPLIT["columns"], column="Peak kWh")
    assert kwh == 10 and "'Shoulder kWh', 'Off-peak kWh' is missing" in doubted["column"]
    assert load(tmp_path, IN_ROWS, column="Import day+Import night") == (39, {})


def test_registers_that_take_turns_are_tariffs_whatever_their_names(tmp_path):
    lines = [line.replace(" day", " A").replace(" night", " B") for line in IN_ROWS]
    assert load(tmp_path, lines) == (39, {})
    assert "'Import B' is missing" in load(tmp_path, lines, column="Import A", fallback=0.0)[1]["column"]


def test_other_columns_are_added_up_on_request(tmp_path):
    lines = ["Start,Hall (kW),Office (kW)", *(f"{hour(n)},1,{n % 2}" for n in range(24))]
    assert load(tmp_path, lines, column="Hall (kW)+Office (kW)") == (36, {})


def part_day(first, header="Timestamp,Power (kW)"):
    """6 kW in the rows from 11:00 to 12:00, and else 1 kW."""
    return [header, *(f"{hour(n)},{6 if n in (11, 12) else 1}" for n in range(first, 16))]


MORNING = ms("2026-01-13 10:00"), ms("2026-01-13 12:00")


def test_a_file_that_begins_a_step_past_midnight_has_ends_although_it_stops_at_noon(tmp_path):
    kwh, doubted = load(tmp_path, part_day(1), MORNING)
    assert kwh == 12 and "taken as ends" in doubted["times"]


def test_a_file_that_begins_at_midnight_has_starts(tmp_path):
    assert load(tmp_path, part_day(0), MORNING) == (7, {})


def test_without_any_sign_the_marks_are_in_doubt(tmp_path):
    kwh, doubted = load(tmp_path, part_day(8), MORNING)
    assert kwh == 7 and 'building.time_marks = "end"' in doubted["times"]
    assert load(tmp_path, part_day(8), MORNING, time_marks="end") == (12, {})


@pytest.mark.parametrize(("lag", "kwh"), [(1, 12), (0, 7)])
def test_a_counter_beside_the_powers_settles_the_marks(tmp_path, lag, kwh):
    header, *rows = part_day(8, "Timestamp,Power (kW),Total yield (kWh)")
    powers = [int(row[-1]) for row in rows]
    lines = [header, *(f"{row},{900 + sum(powers[: n + lag])}" for n, row in enumerate(rows))]
    assert load(tmp_path, lines, MORNING, kind="solar", column="Power (kW)") == (kwh, {})
