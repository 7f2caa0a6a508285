"""A reading is tested against the rest of its file: it is right, refused or doubted, and never just wrong."""

from datetime import datetime, timedelta
from itertools import accumulate

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from scenarios.errors import InputError
from tests.scenarios.readers.files import doubts, named, refusal, sessions, utc

KWH = [12.4, 18.75, 6.3, 9.45, 25.2, 3.1]
METER = list(accumulate([1000, *KWH]))


def table(columns, count=None, hours=4, apart_h=24):
    """Sessions a day apart from 13 March 2025, with these further columns."""
    count = count or len(next(iter(columns.values())))
    starts = [datetime(2025, 3, 13, 8) + timedelta(hours=apart_h * row) for row in range(count)]
    return {"Start": starts, "End": [start + timedelta(hours=hours) for start in starts], **columns}


def csv(columns):
    rows = [list(columns), *zip(*columns.values(), strict=False)]
    cells = ([f"{cell:.10g}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows)
    return "\n".join(map(",".join, cells))


def read(folder, columns, **overrides):
    return sessions(folder, csv(table(columns)), **overrides)


def decoys(kwh):
    """Columns that lie beside the energy in real logs: the names that each goes by, and its values."""
    total = list(accumulate(kwh))
    return [
        (["range_charged", "Range added (km)", "Charged", "Miles delivered"], [round(5.8 * k) for k in kwh]),
        (["Cost", "Amount charged", "Energy cost", "Usage fee", "Volume"], [round(0.43 * k, 2) for k in kwh]),
        (["SoC charged", "Charged (%)", "Energy level", "Battery"], [round(1.4 * k) for k in kwh]),
        (["Total energy (kWh)", "Meter (kWh)", "Energy total", "Lifetime kWh"], [5000 + t for t in total]),
        (["Total kWh", "Energy to date (kWh)", "Sum (kWh)"], total),
        (["Battery (kWh)", "Pack size kWh", "Usable energy"], [(58, 77)[n % 2] for n in range(len(kwh))]),
        (["Consumption (kWh/100km)", "Energy rating"], [15.5 + n % 3 for n in range(len(kwh))]),
        (["Power", "Max kW", "Charge rate"], [11] * len(kwh)),
    ]


@st.composite
def disguised_logs(draw):
    kwh = [n / 100 for n in draw(st.lists(st.integers(150, 4000), min_size=6, max_size=12, unique=True))]
    name = draw(st.sampled_from(["Energy (kWh)", "Energy", "Verbrauch", "Wh", "Delivered", "Q", "Usage"]))
    columns = {name: [1000 * k if name == "Wh" else k for k in kwh]}
    for names, values in decoys(kwh):
        if draw(st.integers(0, 2)) == 0:
            columns[draw(st.sampled_from(names))] = values
    if pair := draw(st.sampled_from([None, None, ("Meter start", "Meter stop"), ("a", "b")])):
        readings = [round(1000 * total) for total in accumulate([800, *kwh])]
        columns |= {pair[0]: readings[:-1], pair[1]: readings[1:]}
    return sum(kwh), dict(draw(st.permutations(list(table(columns).items()))))


@settings(max_examples=50, deadline=None, derandomize=True)
@given(disguised_logs())
def test_renaming_shuffling_and_decoys_never_give_a_silent_wrong_total(tmp_path_factory, case):
    total_kwh, columns = case
    try:
        log = sessions(tmp_path_factory.getbasetemp(), csv(columns))
    except InputError as error:
        assert "--energy-" in str(error)
    else:
        assert log.energy_kwh.sum() == approx(total_kwh) or "--energy-column" in doubts(log).get("energy", "")


def test_decoys_beside_a_plain_energy_column_raise_no_doubt(tmp_path):
    log = read(tmp_path, {names[0]: values for names, values in decoys(KWH)} | {"Energy (kWh)": KWH})
    assert (log.energy_kwh.tolist(), log.flags) == (KWH, ())


@pytest.mark.parametrize(
    "columns",
    [
        {
            "Energy A (kWh)": [k * 0.9 for k in KWH],
            "Energy B (kWh)": KWH,
            "Meter start": METER,
            "Meter end": METER[1:],
        },
        {"Charged": [k * 6 for k in KWH], "Usage": KWH, "x": METER, "y": METER[1:]},
        {"Q": KWH, "R": [k * 2 for k in KWH], "Average power (kW)": [k / 4 for k in KWH]},
        {"Energy (kWh)": [round(k) for k in KWH], "Q": [k * 1000 for k in KWH]},
        {"Energy (kWh)": [int(k) for k in KWH], "Consumption (Wh)": [k * 1000 for k in KWH]},
    ],
    ids=["meter", "nameless meter", "power and time", "rounded", "cut"],
)
def test_the_column_that_the_evidence_supports_is_taken(tmp_path, columns):
    log = read(tmp_path, columns)
    assert (log.energy_kwh.tolist(), log.flags) == (approx(KWH), ())


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        (
            {"kWh": [2 * k for k in KWH], "Meter start": METER, "Meter end": METER[1:]},
            "differs from 'Meter end'",
        ),
        ({"kWh": KWH, "Mean power (kW)": [k / 12 for k in KWH]}, "differs from 'Mean power (kW)' × time"),
        ({"kWh": KWH, "Max power (W)": [1400] * 6}, "more than 'Max power (W)' could deliver"),
        ({"kWh": [1000 * k for k in KWH]}, "which no charger gives"),
        ({"Wh": KWH}, "unlike a vehicle's charge"),
        ({"kWh": [0] * 6}, "every session has 0 kWh"),
    ],
)
@pytest.mark.parametrize("is_named", [False, True])
def test_an_energy_that_the_file_contradicts_is_doubted(tmp_path, columns, cause, is_named):
    log = read(tmp_path, columns, energy_column=next(iter(columns)) if is_named else None)
    assert cause in doubts(log)["energy"]


def test_naming_a_weakly_named_column_settles_the_doubt(tmp_path):
    assert "--energy-column" in doubts(read(tmp_path, {"Volume": KWH}))["energy"]
    assert read(tmp_path, {"Volume": KWH}, energy_column="Volume").flags == ()


def test_single_rows_that_contradict_themselves_are_flagged(tmp_path):
    columns = {"kWh": [*KWH[:5], 9], "Meter start": METER, "Meter end": METER[1:]}
    log = read(tmp_path, columns | {"Duration (min)": [240, 600, 241, 240, 239, 240]})
    assert [flag[1:] for flag in log.flags] == [
        ("duration-mismatch", "line 3: its duration is 600 minutes, but its start and end are 240 apart"),
        ("meter-mismatch", "line 7: 9 kWh is booked, but its meter readings differ by 3.1 kWh"),
    ]


def test_a_duration_that_is_always_short_may_be_the_charging_time(tmp_path):
    log = read(tmp_path, {"kWh": KWH, "Duration (min)": [70, 100, 35, 55, 140, 20]})
    assert "--charging-time-column" in doubts(log)["times"]


@pytest.mark.parametrize("key", ["energy_column", "start_column", "end_column"])
def test_a_named_column_that_is_empty_is_said_to_be(tmp_path, key):
    assert "'Spare' is empty" in refusal(read, tmp_path, {"kWh": KWH, "Spare": [""] * 6}, **{key: "Spare"})


def test_an_empty_column_is_said_to_be_where_it_is_optional_or_found(tmp_path):
    log = read(tmp_path, {"kWh": KWH, "Spare": [""] * 6}, vehicle_column="Spare")
    assert "'Spare' is empty" in doubts(log)["column"]
    assert "'kWh' is empty" in refusal(read, tmp_path, {"kWh": [""] * 6})


def test_ids_that_recur_are_preferred_to_constants_and_serial_numbers(tmp_path):
    columns = {"kWh": KWH, "Card issuer": ["X"] * 6, "Card slip": range(50, 56), "Card": list("ABCABC")}
    log = read(tmp_path, columns | {"Charger ticket": range(900, 906), "Charger": list("PQPQPQ")})
    assert (named(log.vehicle), named(log.port)) == (list("ABCABC"), list("PQPQPQ"))


def test_a_vehicle_that_is_in_many_sessions_at_once_is_doubted(tmp_path):
    content = csv(table({"kWh": KWH * 4, "Customer": ["Firm"] * 24}, apart_h=1))
    assert "--vehicle-column" in doubts(sessions(tmp_path, content))["vehicles"]


def test_a_nameless_column_whose_stays_never_overlap_is_the_port(tmp_path):
    columns = {"kWh": KWH * 10, "Colour": list("rrggb") * 12, "Q": list("WXYZ") * 15}
    log = sessions(tmp_path, csv(table(columns, apart_h=1)))
    assert (log.port.names, "--port-column" in doubts(log)["ports"]) == (tuple("WXYZ"), True)


def test_rival_energies_that_only_their_names_tell_apart_are_doubted(tmp_path):
    stored = [round(0.9 * k, 2) for k in KWH]
    log = read(tmp_path, {"energyIncreaseKwh": stored, "energyConsumedFromPowerGridKwh": KWH})
    assert (log.energy_kwh.tolist(), log.flags) == (KWH, ())
    log = read(tmp_path, {"Energy (kWh)": stored, "Delivered (kWh)": KWH})
    assert "by its name alone" in doubts(log)["energy"]


def test_the_time_at_which_a_car_was_full_ends_its_charging(tmp_path):
    columns = table({"kWh": KWH})
    columns["fullyChargedAt"] = [start + timedelta(hours=3) for start in columns["Start"]]
    log = sessions(tmp_path, csv(columns))
    assert set(log.charge_end_ms - log.start_ms) == {3 * 3_600_000}


def test_one_unreadable_row_among_many_is_a_doubt(tmp_path):
    log = read(tmp_path, {"kWh": [*KWH * 4, "about 9"]})
    assert "line 26 (unreadable energy: 'about 9')" in doubts(log)["rows"]


def test_a_meter_that_only_some_chargers_have_does_not_rival_the_energy(tmp_path):
    certified = [12.45, 0, 6.31, 0, 25.3, 0]
    log = read(tmp_path, {"mid_energy": certified, "energy": KWH})
    assert (log.energy_kwh.tolist(), doubts(log)) == (KWH, {})
    differing = [6.1, 0, 2.2, 0, 9.3, 0]
    assert "could be any of" in refusal(read, tmp_path, {"mid_energy": differing, "energy": KWH})


def test_a_refusal_names_the_columns_whose_values_could_be_the_energy(tmp_path):
    message = refusal(read, tmp_path, {"용량": [7] * 6, "충전량": KWH})
    assert message.endswith("By their values, it could be '충전량'.")


@pytest.mark.parametrize(
    ("first", "second", "edge"), [("Plugged in", "Start", "start_ms"), ("Unplugged", "End", "end_ms")]
)
def test_an_empty_time_is_taken_from_a_column_that_agrees_elsewhere(tmp_path, first, second, edge):
    columns = table({"kWh": KWH})
    columns[first] = ["", *(time + timedelta(minutes=2) for time in columns[second][1:])]
    log = sessions(tmp_path, csv(columns))
    assert (log.energy_kwh.tolist(), log.set_aside) == (KWH, ())
    hour = "08" if edge == "start_ms" else "12"
    assert utc(getattr(log, edge)[:2]) == [f"2025-03-13 {hour}:00", f"2025-03-14 {hour}:02"]
    assert f"'{second}' gives the {second.lower()} in 1 of the rows" in " ".join(log.source.findings)


@pytest.mark.parametrize(("name", "minutes"), [("Plugged in", -90), ("Plugged in (UTC)", 0)])
def test_a_time_for_another_moment_or_zone_fills_no_gap(tmp_path, name, minutes):
    columns = table({"kWh": KWH})
    columns[name] = ["", *(time + timedelta(minutes=minutes) for time in columns["Start"][1:])]
    log = sessions(tmp_path, csv(columns))
    assert log.energy_kwh.tolist() == KWH[1:]


@pytest.mark.parametrize("lengths", [[7200, 10800, 3600, 5400, 14400, 1800], ["2:00", "3:00", "1:00"] * 2])
def test_an_unused_time_that_lies_within_the_stays_is_a_doubt(tmp_path, lengths):
    columns = {"kWh": KWH, "time": lengths}
    assert "--charging-time-column" in doubts(read(tmp_path, columns))["times"]
    assert not doubts(read(tmp_path, columns, charging_time_column="none"))
    named_log = read(tmp_path, columns, charging_time_column="time")
    assert (named_log.charge_end_ms[0] - named_log.start_ms[0], doubts(named_log)) == (7_200_000, {})


@pytest.mark.parametrize("cells", [[14400] * 6, ["08:00"] * 6])
def test_an_unused_time_that_is_the_stay_or_a_time_of_day_is_no_doubt(tmp_path, cells):
    assert not doubts(read(tmp_path, {"kWh": KWH, "time": cells}))


def test_a_small_log_names_an_unused_id_that_could_be_the_port(tmp_path):
    log = read(tmp_path, {"kWh": KWH, "Post ID": [1, 2] * 3, "Order ID": range(6), "Tenant ID": [4] * 6})
    assert log.source.findings[-1].startswith("unused: 'Post ID', which could be the port (--port-column)")
    assert not log.port.names
