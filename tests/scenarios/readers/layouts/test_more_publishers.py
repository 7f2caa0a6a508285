"""Publishers' headers and conventions, with made-up values, where the header alone does not tell enough."""

import json
from datetime import datetime, timedelta

import pytest
from pytest import approx

from scenarios.flags import price_spec
from scenarios.readers.series import read_price
from tests.scenarios.readers.files import doubts, ms, named, save, sessions, utc

WALLBOX = {
    "type": "charger_log_session",
    "attributes": {
        "charger": 500,
        "start": 1741852800,
        "end": 1741867200,
        "energy": 12.4,
        "mid_energy": 12.5,
        "green_energy": 3.1,
        "time": 7200,
    },
}
RENAULT = {
    "chargeStartDate": "2025-03-13T08:00:00Z",
    "chargeEndDate": "2025-03-13T12:00:00Z",
    "chargeEndBatteryLevel": 80,
    "chargeEnergyRecovered": 12.4,
}
KEPCO = (
    "충전소명,충전기용량,충전량,충전시간,충전분,충전시작시각,충전종료시각\n"
    "가람아파트,7,12.4,4,0,2025-03-13 17:00:00,2025-03-13 21:00:00\n"
)
JIAXING = (
    "UserID,Charging Post ID,Transaction power/kwh,Start Time,End Time\n"
    "11,3,12.4,2025-03-13 16:00:00\t,2025-03-13 20:00:00\t\n"
)


@pytest.mark.parametrize(
    ("content", "port", "charged_until"),
    [
        (json.dumps({"data": [WALLBOX]}), "500", "10:00"),
        (json.dumps({"data": {"attributes": {"charges": [RENAULT]}}}), None, "12:00"),
        (KEPCO, "가람아파트", "12:00"),
        (JIAXING, "3", "12:00"),
    ],
    ids=["Wallbox", "Renault", "KEPCO", "Jiaxing"],
)
def test_a_session_is_read_without_a_doubt(tmp_path, content, port, charged_until):
    log = sessions(tmp_path, content)
    assert (log.energy_kwh.tolist(), named(log.port), doubts(log)) == ([12.4], [port], {})
    assert utc([*log.start_ms, *log.charge_end_ms]) == ["2025-03-13 08:00", f"2025-03-13 {charged_until}"]


def hours(first):
    """Two days of hours on the file's clock. The price per MWh is 100 more than the hour of the day."""
    starts = [datetime.fromisoformat(first) + timedelta(hours=n) for n in range(48)]
    return [(start, start + timedelta(hours=1), 100 + start.hour) for start in starts]


AEMO = "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE\n" + "".join(
    f"NSW1,{end:%Y/%m/%d %H:%M:%S},7000.5,{price},TRADE\n" for _, end, price in hours("2025-01-14")
)
SMARD = (
    "Datum von;Datum bis;Deutschland/Luxemburg [€/MWh] Originalauflösungen;"
    "Belgien [€/MWh] Originalauflösungen\n"
) + "".join(f"{a:%d.%m.%Y %H:%M};{b:%d.%m.%Y %H:%M};9,00;{price},00\n" for a, b, price in hours("2025-01-14"))
# From 01:00 to midnight, as hour-ending times would run.
ENTSO_E = "MTU (CET/CEST),Day-ahead Price [EUR/MWh]\n" + "".join(
    f"{a:%d.%m.%Y %H:%M} - {b:%d.%m.%Y %H:%M},{price}\n" for a, b, price in hours("2025-01-14 01:00")
)


@pytest.mark.parametrize(
    ("content", "zone", "column", "per_kwh"),
    [
        (AEMO, "Australia/Sydney", None, 0.119),
        (SMARD, "Europe/London", "Belgien", 0.110),
        (ENTSO_E, "Europe/Lisbon", None, 0.110),
    ],
    ids=["AEMO", "SMARD", "ENTSO-E"],
)
def test_the_price_from_nine_utc_is_read_without_a_doubt(tmp_path, content, zone, column, per_kwh):
    span = ms("2025-01-14 09:00"), ms("2025-01-14 10:00")
    rate = read_price(price_spec(str(save(tmp_path, content)), column=column), *span, zone)
    assert (rate.series.mean(*span), doubts(rate)) == (approx(per_kwh), {})
