import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scenarios.records import ENDS_BEFORE_START
from tests.scenarios.readers.files import named, refusal, sessions, utc

PLAIN = "arrival,departure,energy_kwh"
GOOD = "2024-01-15 10:00,2024-01-15 12:00"


def test_each_row_is_booked_or_set_aside_with_its_reason(tmp_path):
    log = sessions(
        tmp_path,
        f"""{PLAIN},port
{GOOD},5,A
{GOOD},5,A
{GOOD},5,B
2024-01-15 10:00,,2,C
{GOOD},,D
2024-01-15 10:00,2024-01-15 09:00,3,A
2024-02-30 10:00,2024-03-01 09:00,4,A
{GOOD},-1,A
{GOOD},7,5,A
2024-01-15 13:00,2024-01-15 13:00,0.5,
1970-01-01 00:00,2024-01-15 13:00,6,A
""",
    )
    assert log.row.tolist() == [2, 4, 11]
    assert (named(log.port), log.port.names) == (["A", "B", None], ("A", "B"))
    assert log.set_aside == (
        (3, "duplicate: the same as line 2", 5),
        (5, "unfinished: no end", 2),
        (6, "unfinished: no energy", None),
        (7, f"{ENDS_BEFORE_START}: 2024-01-15 10:00 to 2024-01-15 09:00", 3),
        (8, "unreadable start: '2024-02-30 10:00'", 4),
        (9, "negative energy", -1),
        (10, "unreadable row: it has 5 cells, but the header has 4", None),
        (12, "lasts more than 366 days", 6),
    )


@pytest.mark.slow
@given(
    st.lists(
        st.tuples(
            st.sampled_from(["2024-01-15 10:00", "2024-01-15 11:00"]),
            st.sampled_from(["2024-01-15 10:00", "2024-01-15 12:00", "", "NA"]),
            st.sampled_from(["0", "1.25", "8", "-2", ""]),
        ),
        max_size=12,
    )
)
def test_booked_and_set_aside_add_up_to_the_file(tmp_path_factory, rows):
    log = sessions(tmp_path_factory.getbasetemp(), "\n".join([PLAIN, f"{GOOD},3", *map(",".join, rows)]))
    assert sorted([*log.row, *(row.row for row in log.set_aside)]) == list(range(2, len(rows) + 3))
    set_aside_kwh = sum(row.energy_kwh or 0 for row in log.set_aside)
    assert log.energy_kwh.sum() + set_aside_kwh == 3 + sum(float(kwh or 0) for *_, kwh in rows)


def test_a_name_that_starts_like_a_total_is_no_footer(tmp_path):
    log = sessions(tmp_path, f"{PLAIN},vehicle\n{GOOD},5,A\n,,7,Total Oil van\nTotal for May,,12,\n")
    assert log.set_aside == ((3, "unfinished: no start", 7),)


def test_a_file_with_no_usable_row_is_refused(tmp_path):
    message = refusal(sessions, tmp_path, f"{PLAIN}\n2024-01-15 10:00,2024-01-15 09:00,3\n")
    assert message.startswith(f"export.dat, line 2: {ENDS_BEFORE_START}")


def test_doubtful_rows_are_flagged_and_booked(tmp_path):
    log = sessions(tmp_path, f"id,{PLAIN},port\n1,{GOOD},900,A\n2,{GOOD},9,B\n3,{GOOD},9,B\n")
    assert log.energy_kwh.tolist() == [900, 9, 9]
    assert [flag[1:] for flag in log.flags] == [
        ("implausible-power", "line 2: 900 kWh in 120.0 minutes, or 450 kW"),
        ("possible-duplicate", "line 4: an earlier row has the same port, times and energy"),
    ]


def test_charging_time_stays_within_the_stay(tmp_path):
    log = sessions(
        tmp_path, f"start,end,kWh,Charging time (min)\n{GOOD},5,30\n{GOOD},5,200\n{GOOD},5,\n{GOOD},5,0\n"
    )
    assert [time[-5:] for time in utc(log.charge_end_ms)] == ["10:30", "12:00", "12:00", "12:00"]
    assert log.has_charging_time.tolist() == [True, True, False, False]


def test_the_plain_format_has_battery_columns(tmp_path):
    header = f"{PLAIN},session,vehicle,capacity_kwh,initial_kwh,max_kw"
    log = sessions(tmp_path, f"{header}\n{GOOD},5,s1,=1+1,60,0,7.4\n{GOOD},6,,<b>,,,\n")
    assert log.plain
    assert (log.session.tolist(), named(log.vehicle)) == (["s1", None], ["=1+1", "<b>"])
    np.testing.assert_equal(
        [log.capacity_kwh, log.initial_kwh, log.max_kw], [[60, np.nan], [0, np.nan], [7.4, np.nan]]
    )


@pytest.mark.parametrize(
    ("cells", "name"), [("0,0,7", "capacity_kwh"), ("40,50,7", "initial_kwh"), ("40,5,fast", "max_kw")]
)
def test_an_impossible_battery_is_refused(tmp_path, cells, name):
    message = refusal(sessions, tmp_path, f"{PLAIN},capacity_kwh,initial_kwh,max_kw\n{GOOD},5,{cells}\n")
    assert "line 2" in message
    assert name in message
