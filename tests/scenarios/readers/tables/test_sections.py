"""Files with several headers, and what becomes of each of their rows."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.scenarios.readers.files import carbon, doubts, named, refusal, sessions, utc
from tests.scenarios.readers.tables.test_formats import workbook

ENGLISH = "Session ID,Vehicle,Charge point,Start,End,Energy (kWh)"
SWAPPED = "Session ID,Charge point,Vehicle,Start (UTC),End (UTC),Energy (Wh)"
GERMAN = "Ladevorgang;Kennzeichen;Ladepunkt;Beginn;Ende;Verbrauch (Wh)"


def row(header, number, kwh=10):
    day, hour = 13 + number // 20 % 15, number % 20
    start, end = f"2025-03-{day} {hour:02}:00", f"2025-03-{day} {hour:02}:45"
    if header == GERMAN:
        return (
            f"g{number};van{number};CP{number};{day}.03.2025 {start[-5:]};{day}.03.2025 {end[-5:]};{kwh}000"
        )
    if header == SWAPPED:
        return f"s{number},CP{number},van{number},{start},{end},{kwh}000"
    return f"e{number},van{number},CP{number},{start},{end},{kwh}"


def skipped_rows(source):
    return sorted(
        n for runs in source.skipped.values() for first, last in runs for n in range(first, last + 1)
    )


@pytest.mark.parametrize("counts", [(1, 1), (2, 1), (1, 3), (150, 700), (600, 2)])
@pytest.mark.parametrize("headers", [(ENGLISH, GERMAN), (GERMAN, ENGLISH), (ENGLISH, SWAPPED)])
@pytest.mark.parametrize("joint", [[], ["", "\ufeffExport of March"]])
def test_each_of_two_joined_exports_is_read_by_its_own_header(tmp_path, headers, counts, joint):
    first, second = range(counts[0]), range(counts[0], sum(counts))
    lines = [headers[0], *(row(headers[0], n, 10) for n in first), *joint]
    log = sessions(tmp_path, "\n".join([*lines, headers[1], *(row(headers[1], n, 3) for n in second)]))
    assert log.energy_kwh.tolist() == [10] * counts[0] + [3] * counts[1]
    assert named(log.vehicle) == [f"van{n}" for n in range(sum(counts))]
    assert named(log.port) == [f"CP{n}" for n in range(sum(counts))]


def test_a_second_header_in_a_workbook_has_its_own_unit_and_zone(tmp_path):
    lines = [ENGLISH, row(ENGLISH, 1), SWAPPED, row(SWAPPED, 2, 4)]
    log = sessions(tmp_path, workbook(Log=[line.split(",") for line in lines]), "Europe/Berlin")
    assert (log.energy_kwh.tolist(), utc(log.start_ms)) == ([10, 4], ["2025-03-13 00:00", "2025-03-13 02:00"])


def test_rows_of_another_export_without_their_header_are_set_aside_and_not_taken_for_notes(tmp_path):
    log = sessions(tmp_path, "\n".join([ENGLISH, *(row(ENGLISH, n) for n in range(3)), row(GERMAN, 3)]))
    assert log.set_aside == ((5, "unreadable row: its cells do not fit the header", None),)
    assert "line 5" in doubts(log)["rows"]


def test_an_export_without_rows_does_not_lend_its_header_to_the_next(tmp_path):
    log = sessions(tmp_path, "\n".join([f"{ENGLISH},Duration", SWAPPED, row(SWAPPED, 1), row(SWAPPED, 2)]))
    assert (log.energy_kwh.tolist(), named(log.vehicle)) == ([10, 10], ["van1", "van2"])


def test_dated_rows_that_are_taken_for_a_summary_are_a_doubt(tmp_path):
    days = [f"2025-03-{day},10" for day in (13, 14, 15)]
    log = sessions(tmp_path, "\n".join([ENGLISH, row(ENGLISH, 1), "Date,Energy (kWh)", *days]))
    assert log.energy_kwh.tolist() == [10] and "from line 4 on" in doubts(log)["rows"]


def test_a_header_in_an_unknown_language_does_not_leave_its_rows_to_the_one_above(tmp_path):
    stay = "2025-03-13 08:00,2025-03-13 09:00"
    lines = ["Start,End,kWh,Cost", f"{stay},5,1", "Od,Do,Opłata,Ilość", f"{stay},2,6"]
    assert "export.dat, line 4: cannot tell which column holds the energy" in refusal(
        sessions, tmp_path, "\n".join(lines)
    )
    assert sessions(tmp_path, "\n".join(lines), energy_column="Ilość").energy_kwh.tolist() == [5, 6]


def test_rows_above_their_header_are_booked(tmp_path):
    log = sessions(tmp_path, "\n".join([row(ENGLISH, 0, 7), ENGLISH, row(ENGLISH, 1), row(ENGLISH, 2)]))
    assert (log.row.tolist(), log.energy_kwh.tolist()) == ([1, 3, 4], [7, 10, 10])


@pytest.mark.parametrize(
    "summary",
    [
        "From,To,Total energy (kWh)\n2025-03-01,2025-03-31,30",
        "From,To,Total energy (kWh)\n2025-03-01 00:00,2025-03-31 23:59,30",
        "Exported,2025-04-01 10:00,Rows,3",
        "Month,Sessions,Energy (kWh)\nMarch,3,30",
    ],
)
@pytest.mark.parametrize("above", [True, False])
def test_a_summary_with_a_header_of_its_own_is_not_booked(tmp_path, summary, above):
    parts = [summary, "\n".join([ENGLISH, *(row(ENGLISH, n) for n in range(3))])]
    log = sessions(tmp_path, "\n\n".join(parts if above else parts[::-1]))
    assert log.energy_kwh.tolist() == [10, 10, 10]


def test_a_series_under_two_different_headers_is_refused_with_the_line(tmp_path):
    hours = [f"2025-03-13T{hour:02}:00Z,{200 + hour}" for hour in range(8)]
    content = "\n".join(["time,g/kWh", *hours[:4], "time,Intensity (lb/MWh)", *hours[4:]])
    assert "line 7: these rows have another header than line 2" in refusal(carbon, tmp_path, content)


OTHER_LINES = ["", "Report for the depot", "Total,,,,,120", "# checked", ",,,,,", "e0,van,CP,soon,later,3"]


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(
            st.sampled_from([ENGLISH, SWAPPED, GERMAN]),
            st.lists(st.sampled_from([None, None, *OTHER_LINES]), max_size=5),
        ),
        min_size=1,
        max_size=4,
    )
)
def test_every_line_is_a_header_or_booked_or_listed_with_its_reason(tmp_path_factory, blocks):
    lines, headers, good = [], [], []
    for header, others in blocks:
        lines.append(header)
        headers.append(len(lines))
        for other in (None, *(each for line in others for each in (line, None))):
            text = row(header, len(lines)) if other is None else other
            lines.append(text.replace(",", ";") if header == GERMAN else text)
            good += [len(lines)] * (other is None)
    log = sessions(tmp_path_factory.getbasetemp(), "\n".join(lines))
    filled = [number for number, line in enumerate(lines, 1) if line.strip(",;")]
    assert log.row.tolist() == good
    assert (
        sorted([*headers, *good, *(each.row for each in log.set_aside), *skipped_rows(log.source)]) == filled
    )
    assert (log.source.rows, log.source.header_rows) == (len(filled), len(headers))
