"""Made-up files in publishers' layouts, and layouts that a user adds."""

import json
from pathlib import Path

import pytest
from pytest import approx

from scenarios.errors import InputError
from scenarios.flags import price_spec
from scenarios.inputs import SessionFile
from scenarios.readers.series import read_price
from tests.scenarios.readers.files import carbon, doubts, ms, named, refusal, save, sessions, utc

FILES = Path(__file__).with_name("files")
START, END = "2025-03-13T08:00:00", "2025-03-13T12:00:00"


def fixture(name):
    return (FILES / name).read_bytes()


def charging_hours(log):
    return (log.charge_end_ms - log.charge_start_ms).sum() / 3_600_000


@pytest.mark.parametrize(
    ("name", "layouts", "count", "kwh", "ports", "vehicles", "hours"),
    [
        *[("openwb2_chargelog.json", each, 6, 75.2, 1, 3, None) for each in (None, "none")],
        *[("ocpi_cdrs.json", each, 6, 75.2, 2, 3, 45) for each in (None, "none")],
        *[("ocpi_single_cdr.json", each, 1, 12.4, 1, 1, 8) for each in (None, "none")],
        *[("chargepoint_day_fractions.xlsx", each, 6, 75.2, 2, 3, 12) for each in (None, "none")],
        ("chargepoint_meter_with_summary.csv", None, 3, 4.6, 1, 3, 1),
        ("ail_rounded_kwh.csv", None, 6, 32.08, 2, 3, 45),
        ("desl_ccs_port.xlsx", None, 6, 75.2, 2, 0, 3),
    ],
)
def test_logs_are_read_by_their_layout_and_by_evidence_alone(
    tmp_path, name, layouts, count, kwh, ports, vehicles, hours
):
    log = sessions(tmp_path, fixture(name), layouts=layouts)
    assert (len(log), log.energy_kwh.sum(), log.set_aside) == (count, approx(kwh), ())
    assert (len(log.port.names), len(log.vehicle.names)) == (ports, vehicles)
    assert hours is None or charging_hours(log) == approx(hours, abs=0.01)
    assert layouts or not log.flags


def test_a_tesla_invoice_for_idling_is_no_session(tmp_path):
    lines = fixture("tesla_supercharger.csv").decode().splitlines()
    idling = lines[1].replace("CHARGING", "PARKING").replace("12.4 kwh", "5 min")
    log = sessions(tmp_path, "\n".join([lines[0], idling, *lines[1:]]))
    assert (log.row.tolist(), log.set_aside, set(log.level)) == ([3, 4, 5, 6, 7, 8], (), {3})
    assert charging_hours(log) == approx(75.2 / 75, abs=0.001)


def test_intervals_whose_summary_is_missing_are_not_lost_in_silence(tmp_path):
    lines = fixture("chargepoint_meter_with_summary.csv").splitlines()
    log = sessions(tmp_path, b"\n".join(lines[:1] + lines[2:]))
    assert "the sessions have 1.500 kWh" in doubts(log)["energy"]
    assert "add up to 4.600 kWh" in doubts(log)["energy"]


def test_an_ocpi_credit_takes_its_record_back(tmp_path):
    records = json.loads(fixture("ocpi_cdrs.json"))
    credit = records[0] | {"id": "C1", "credit": True, "credit_reference_id": records[0]["id"]}
    log = sessions(tmp_path, json.dumps([{"data": records, "timestamp": END}, {"data": [credit]}]))
    assert (log.energy_kwh.sum(), [row.row for row in log.set_aside]) == (approx(75.2 - 12.4), [1, 7])


ONE_SESSION = {
    "OCPI 2.1": {
        **{"start_date_time": START, "stop_date_time": END, "total_energy": 9.5},
        **{"total_time": 4, "total_parking_time": 1, "auth_id": "A"},
    },
    "Zaptec": {"StartDateTime": START, "EndDateTime": END, "Energy": 9.5, "CommitMetadata": 5},
    "Easee": {
        **{"carConnected": START, "carDisconnected": END, "kiloWattHours": 9.5},
        "firstEnergyTransferPeriodStarted": "2025-03-13T08:30:00Z",
        "lastEnergyTransferPeriodEnd": "2025-03-13T11:30:00Z",
    },
    "evcc": {
        **{"created": f"{START}Z", "finished": f"{END}Z", "loadpoint": "Yard", "chargedEnergy": 9.5},
        "chargeDuration": 3 * 3600 * 10**9,
    },
    "KEBA": {
        **{"Session ID": 4, "E start": 700_000, "E pres": 95_000},
        **{"started[s]": ms(START) // 1000, "ended[s]": ms(END) // 1000},
    },
    "Tesla": {
        **{"vin": "V", "chargeStartDateTime": f"{START}Z", "unlatchDateTime": f"{END}Z"},
        "chargeStopDateTime": "2025-03-13T11:00:00Z",
        "fees": [
            {"feeType": "PARKING", "uom": "min", "usageBase": 60},
            {"feeType": "CHARGING", "uom": "kwh", "usageBase": 9.5},
        ],
    },
}


@pytest.mark.parametrize("publisher", ONE_SESSION)
def test_a_layout_gives_the_zone_and_the_units_that_no_field_does(tmp_path, publisher):
    log = sessions(tmp_path, json.dumps([ONE_SESSION[publisher]]), "Asia/Tokyo")
    assert (log.start_ms[0], log.end_ms[0], log.energy_kwh[0], log.flags) == (ms(START), ms(END), 9.5, ())
    assert charging_hours(log) == (4 if publisher in ("Zaptec", "KEBA") else 3)


def test_an_override_comes_before_the_layout_and_does_not_take_its_unit(tmp_path):
    log = sessions(tmp_path, fixture("openwb2_chargelog.json"), energy_column="data.range_charged")
    assert log.energy_kwh.sum() == 440


@pytest.mark.parametrize("name", ["eia_hourly.xlsx", "neso_generation_mix.csv"])
def test_a_series_layout_gives_the_column_the_unit_the_zone_and_hour_endings(tmp_path, name):
    rate = carbon(tmp_path, fixture(name), zone="Europe/London")
    assert (rate.series.mean(ms("2024-07-02 10:00"), ms("2024-07-02 11:00")), rate.flags) == (approx(300), ())


def test_pages_of_marginal_rates_are_read_in_pounds_and_said_to_be_marginal(tmp_path):
    meta = {"signal_type": "co2_moer", "units": "lbs_co2_per_mwh", "data_point_period_seconds": 300}
    pages = [{"data": [{"point_time": f"{time}Z", "value": 1000}], "meta": meta} for time in (START, END)]
    rate = carbon(tmp_path, json.dumps(pages))
    assert rate.series.values.tolist() == approx([453.59237] * 2)
    assert "marginal" in rate.description


@pytest.mark.parametrize(
    "content",
    [
        fixture("nordpool_prices.json"),
        json.dumps(
            {
                "multiAreaEntries": [
                    {"deliveryStart": time, "entryPerArea": {"SE3": 60.5}}
                    for time in ("2025-03-12T23:00:00Z", "2025-03-13T00:00:00Z")
                ]
            }
        ),
        "Delivery Start (CET);Delivery End (CET);SE3 Price (EUR)\n"
        "13.03.2025 00:00:00;13.03.2025 01:00:00;60,50\n13.03.2025 01:00:00;13.03.2025 02:00:00;55,00\n",
        "valid_from,value_exc_vat,value_inc_vat\n2025-03-12T23:00Z,5,6.05\n2025-03-13T00:00Z,6,7\n",
    ],
    ids=["one area", "areas", "table", "pence"],
)
def test_prices_are_converted_from_their_layouts_unit(tmp_path, content):
    start_ms = ms("2025-03-12 23:00")
    rate = read_price(price_spec(str(save(tmp_path, content))), start_ms, start_ms + 1, "UTC")
    assert rate.series.at(start_ms) == approx(0.0605)


OWN = """
[[sessions]]
name = "Our depot"
fields = ["t0", "q"]
timezone = "Asia/Tokyo"
start_column = "t0"
end_column = "t1"
energy_column = "q"
energy_unit = "Wh"
vehicle_column = ["missing", "who"]
"""
DEPOT = "t0,t1,t2,q,who\n2025-03-13 09:00,2025-03-13 10:00,2025-03-14 00:00,90,van\n"


def test_a_users_layout_is_read_from_beside_the_scenario_and_kept_in_it(tmp_path):
    (tmp_path / "ours.toml").write_text(OWN)
    spec = SessionFile.model_validate({"file": "x", "layouts": "ours.toml"}, context={"folder": tmp_path})
    log = sessions(tmp_path, DEPOT, layouts=spec.model_dump(mode="json")["layouts"])
    assert (utc(log.start_ms), log.energy_kwh[0], named(log.vehicle)) == (["2025-03-13 00:00"], 0.09, ["van"])


def test_a_users_layout_that_does_not_fit_is_a_doubt(tmp_path):
    (tmp_path / "ours.toml").write_text(OWN)
    log = sessions(tmp_path, fixture("ocpi_single_cdr.json"), layouts=str(tmp_path / "ours.toml"))
    assert "'Our depot' needs the field 't0'" in doubts(log)["layout"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("energy_unit", "unit", "sessions.0.unit: unknown key"),
        ('"Wh"', '"km"', "'km' is not a unit of energy"),
        ("]]", "]", "not valid TOML"),
    ],
)
def test_a_mistake_in_a_layout_is_named(tmp_path, old, new, cause):
    (tmp_path / "ours.toml").write_text(OWN.replace(old, new))
    message = refusal(sessions, tmp_path, DEPOT, layouts=str(tmp_path / "ours.toml"))
    assert "ours.toml" in message
    assert cause in message


def test_layouts_for_a_series_need_a_series():
    with pytest.raises(InputError, match="is for a file"):
        price_spec("0.3", layouts="none")


def test_the_duration_in_an_openwb_table_is_the_charging_time(tmp_path):
    header = "Ladepunkt;Lademodus;Beginn;Ende;Dauer;Energie;Energie seit Anstecken\n"
    log = sessions(tmp_path, header + "Garage;PV;13.03.2025 08:00;13.03.2025 16:00;2:00;9,5;20,5\n")
    assert (charging_hours(log), log.energy_kwh[0], log.flags) == (2, 9.5, ())


def test_the_currency_chooses_among_prices(tmp_path):
    path = save(tmp_path, f"time,SEK_per_kWh,EUR_per_kWh\n{START}Z,1.1,0.1\n{END}Z,2.2,0.2\n")
    rate = read_price(price_spec(str(path), currency="EUR"), ms(START), ms(END), "UTC")
    assert rate.series.values.tolist() == [0.1, 0.2]


def test_openwb_records_are_read_alone_and_by_power_and_time(tmp_path):
    records = json.loads(fixture("openwb2_chargelog.json"))
    assert sessions(tmp_path, json.dumps(records[0])).energy_kwh.tolist() == [12.4]
    for record in records:
        del record["chargepoint"], record["data"]["imported_since_mode_switch"]
    assert sessions(tmp_path, json.dumps(records)).energy_kwh.sum() == approx(75.2)
