"""Cells in a format that must be stated, and advice that works when it is followed."""

import json
import re
import shlex

import pytest

from tests.scenarios.readers.files import carbon, doubts, ms, named, refusal, sessions, utc


def log_of(start, kwh="5", header="Start;Minutes;Energy"):
    return f"{header}\n{start};60;{kwh}\n"


@pytest.mark.parametrize(
    "written",
    [
        "03/25/2024 | 14:05",
        "2024-03-25 14:05:00 CET+01:00",
        "2024-03-25 06:05 America/Phoenix -0700",
        "2024-03-25 08:05 CDT -05:00",
        "2024-03-25T14:05:00 (CET +01:00)",
        "2024-03-25 05:05 Pacific Standard Time -08:00",
        "14:05 Mar-25-2024",
    ],
)
def test_a_mark_between_the_parts_of_a_time_needs_no_flag(tmp_path, written):
    assert sessions(tmp_path, log_of(written), "Europe/Oslo").start_ms.tolist() == [ms("2024-03-25 13:05")]


@pytest.mark.parametrize(
    ("written", "form"),
    [
        ("2024年03月02日 14時05分", "%Y年%m月%d日 %H時%M分"),
        ("02.03.2024 14:05 until 15:05", "%d.%m.%Y %H:%M*"),
        ("2024-03-02 08:05 America/New_York", "%Y-%m-%d %H:%M %Z"),
        ("02_03_2024 ~ 14-05", "%d_%m_%Y ~ %H-%M"),
        ("zone +0300 on 02.03.24, 16h05", "zone %z on %d.%m.%y, %Hh%M"),
    ],
)
def test_a_time_s_format_can_be_stated_by_flag_or_layout(tmp_path, written, form):
    assert "--time-format" in refusal(sessions, tmp_path, log_of(written))
    layout = f'[[sessions]]\nname = "Ours"\nfields = "Start"\ntime_format = "{form}"\n'
    (tmp_path / "own.toml").write_text(layout, encoding="utf-8")
    for override in ({"time_format": form}, {"layouts": tmp_path / "own.toml"}):
        log = sessions(tmp_path, log_of(written), "Europe/Oslo", **override)
        assert utc(log.start_ms) == ["2024-03-02 13:05"]


@pytest.mark.parametrize(
    ("written", "kwh"), [("about 4,5 kWh", 4.5), ("4500 Wh (est.)", 4.5), ("[4.5]", 4.5)]
)
def test_the_advised_format_for_a_number_reads_it(tmp_path, written, kwh):
    content = log_of("2024-03-25 14:05", written)
    [form] = shlex.split(re.search("--number-format (.*)", refusal(sessions, tmp_path, content))[1])
    assert sessions(tmp_path, content, number_format=form).energy_kwh.tolist() == [kwh]


def test_an_approximate_number_needs_no_flag(tmp_path):
    assert sessions(tmp_path, log_of("2024-03-25 14:05", "~ 4 kWh")).energy_kwh.tolist() == [4]


def test_a_series_takes_stated_formats_too(tmp_path):
    content = "Time,Intensity\n" + "".join(f"2024-03-25 T.{h}-00,approx {h}0 g\n" for h in (10, 11))
    rate = carbon(tmp_path, content, time_format="%Y-%m-%d T.%H-%M", number_format="approx # g")
    assert rate.series.at([ms("2024-03-25 10:30"), ms("2024-03-25 11:30")]).tolist() == [100, 110]


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ({"time_format": "%d/%m/%Y %H.%M"}, "no column fits --time-format"),
        ({"time_format": "DD.MM.YYYY"}, "--time-format: write a whole date"),
        ({"number_format": "kWh"}, "--number-format: write what stands around"),
    ],
)
def test_a_format_that_cannot_apply_is_refused(tmp_path, override, message):
    assert message in refusal(sessions, tmp_path, log_of("2024-03-25 14:05"), **override)


def test_each_length_has_its_own_unit(tmp_path):
    content = "Start,Duration,Charging time,kWh\n2024-03-25 14:00,1200,600,1\n"
    log = sessions(tmp_path, content, duration_unit="min", charging_time_unit="s")
    assert (utc([*log.end_ms, *log.charge_end_ms]), doubts(log)) == (
        ["2024-03-26 10:00", "2024-03-25 14:10"],
        {},
    )


def test_the_unit_of_the_stay_is_not_forced_on_the_charging_time(tmp_path):
    content = "Start,Duration,Charging time,kWh\n2024-03-25 14:00,1200,3600,7\n"
    assert utc(sessions(tmp_path, content, duration_unit="min").charge_end_ms) == ["2024-03-25 15:00"]


def test_two_columns_of_one_name_are_offered_by_their_numbers(tmp_path):
    content = "Start,End,kWh,kWh\n2024-03-25 14:00,2024-03-25 15:00,5,7\n"
    for override in ({}, {"energy_column": "kWh"}):
        assert "'kWh' (column 3), 'kWh' (column 4)" in refusal(sessions, tmp_path, content, **override)
    assert sessions(tmp_path, content, energy_column="4").energy_kwh.tolist() == [7]


def test_an_unused_column_that_recurs_as_a_card_does_is_mentioned(tmp_path):
    rows = [f"A,2024-03-{day} 08:00,2024-03-{day} 09:00,5,{11 + day % 3}\n" for day in range(13, 19)]
    content = "Charger,Start,End,kWh,Ključ\n" + "".join(rows)
    assert (
        "unused: 'Ključ', which could be the vehicle (--vehicle-column)"
        in sessions(tmp_path, content).source.findings
    )
    assert len(set(named(sessions(tmp_path, content, vehicle_column="Ključ").vehicle))) == 3


@pytest.mark.parametrize(
    "step", [{"interval": "30m"}, {"resolution": "PT30M"}, {"interval_seconds": 1800}, {"step": "30 min"}]
)
def test_a_series_may_be_a_start_an_interval_and_its_values(tmp_path, step):
    def series(name, units, values):
        history = {"start": "2024-03-25T10:00:00+10:00", "last": "2024-03-25T11:00:00+10:00", **step}
        return {"id": name, "units": units, "history": {**history, "data": values}}

    both = [
        series("nsw.demand", "MW", [7000, 7100, 7200]),
        series("nsw.factor", "tCO2e/MWh", [0.6, 0.7, 0.8]),
    ]
    times_ms = [ms(f"2024-03-25 {time}") for time in ("00:00", "00:45", "01:15")]
    for document, column in (({"data": both[1:]}, None), ({"data": both}, "nsw.factor")):
        rate = carbon(tmp_path, json.dumps(document), column=column)
        assert rate.series.at(times_ms).tolist() == pytest.approx([600, 700, 800])
