"""One made-up session in the manner of many back offices: 10:00 to 12:30 UTC on 15 January 2024, 12.5 kWh."""

import json

import pytest

from tests.scenarios.readers.files import ms, named, refusal, sessions, utc

LAYOUTS = {
    "zone columns and clock durations": (
        "Station Name,MAC Address,Org Name,Start Date,Start Time Zone,End Date,End Time Zone,"
        "Transaction Date (Pacific Time),Total Duration (hh:mm:ss),Charging Time (hh:mm:ss),Energy (kWh),"
        "GHG Savings (kg),Port Type,Port Number,Plug Type,EVSE ID,Fee,Ended By,Plug In Event Id,"
        "Driver Postal Code,User ID,Start SOC\n"
        "HALL 1,00:0D,Town,1/15/2024 2:00,PST,1/15/2024 4:30,PST,1/15/2024 4:31,2:30:00,1:54:03,12.5,5.2,"
        "Level 2,2,J1772,,0,Plug Out at Vehicle,77,94301,3284,20%\n",
        None,
        ("HALL 1/2", "3284", "77"),
    ),
    "run-together names without units": (
        "TransactionId,ChargePoint,Connector,UTCTransactionStart,UTCTransactionStop,StartCard,ConnectedTime,"
        "ChargeTime,TotalEnergy,MaxPower\n"
        "77,a1,2,2024-01-15 10:00:00,2024-01-15 12:30:00,c9,2.5,2.0,12.5,7.2\n",
        "Europe/Amsterdam",
        ("a1/2", "c9", "77"),
    ),
    "midnight dates beside times": (
        "_id,CP ID,Connector,Start Date,Start Time,End Date,End Time,Total kWh,Site,Model\n"
        "77,501,1,2024-01-15T00:00:00,10:00,2024-01-15T00:00:00,12:30,12.5,Car park,7kW\n",
        "Europe/London",
        ("501/1", None, "77"),
    ),
    "meter readings in Wh": (
        "transactionId,chargeBoxId,connectorId,idTag,startTimestamp,meterStart,"
        "stopTimestamp,meterStop,reason\n"
        "77,CB1,1,04AB,2024-01-15T10:00:00.000Z,45000,2024-01-15T12:30:00.000Z,57500,Local\n",
        None,
        ("CB1/1", "04AB", "77"),
    ),
    "start and stop values": (
        "transaction_pk,charge_box_id,connector_id,id_tag,start_timestamp,start_value,"
        "stop_timestamp,stop_value\n"
        "77,CB1,1,04AB,2024-01-15 10:00:00,45000,2024-01-15 12:30:00,57500\n",
        "UTC",
        ("CB1/1", "04AB", "77"),
    ),
    "German": (
        "Ladevorgang-Nr.;Ladepunkt;RFID-Karte;Startzeit;Endzeit;Zählerstand Start (kWh);"
        "Zählerstand Ende (kWh);"
        "Energiemenge (kWh);Preis pro kWh;Kosten\n"
        "77;LP 1;K9;15.01.2024 11:00 Uhr;15.01.2024 13:30 Uhr;1.200,0;1.212,5;12,5;0,39;4,88 €\n",
        "Europe/Berlin",
        ("LP 1", "K9", "77"),
    ),
    "German with one date": (
        "Datum;Von;Bis;Wallbox;Kennzeichen;Verbrauch\n15.01.24;11:00;13:30;Hof;B-EV 1;12,5 kWh\n",
        "Europe/Berlin",
        ("Hof", "B-EV 1", None),
    ),
    "Dutch": (
        "Sessie ID;Laadpaal;Pasnummer;Startdatum;Starttijd;Einddatum;Eindtijd;Duur;Verbruik (kWh);Tarief\n"
        "77;NL-1;P9;15-01-2024;11:00;15-01-2024;13:30;02:30;12,5;0,30\n",
        "Europe/Amsterdam",
        ("NL-1", "P9", "77"),
    ),
    "French": (
        "ID session;Point de charge;Badge;Date de début;Date de fin;Durée (min);Énergie délivrée (Wh)\n"
        "77;FR*V75*E1;B9;15 janv. 2024 à 11h00;15 janv. 2024 à 13h30;150;12 500\n",
        "Europe/Paris",
        ("FR*V75*E1", "B9", "77"),
    ),
    "Spanish": (
        "Sesión;Cargador;Usuario;Fecha inicio;Hora inicio;Duración;Energía (kWh)\n"
        "77;C1;Ana;15/01/2024;11:00;2h 30m;12,5\n",
        "Europe/Madrid",
        ("C1", "Ana", "77"),
    ),
    "Italian": (
        "Colonnina;Presa;Tessera;Inizio;Fine;Energia erogata kWh\n"
        "C1;A;T9;15/01/2024 11.00;15/01/2024 13.30;12,5\n",
        "Europe/Rome",
        ("C1/A", "T9", None),
    ),
    "Norwegian": (
        "Ladeøkt;Lader;Bruker;Starttid;Sluttid;Forbruk (kWh)\n"
        "77;L1;Åse;15.01.2024 kl. 11:00;15.01.2024 kl. 13:30;12,5\n",
        "Europe/Oslo",
        ("L1", "Åse", "77"),
    ),
    "Finnish": (
        "Latausasema;Käyttäjä;Alkuaika;Loppuaika;Energia (kWh)\n"
        "A1;K9;15.1.2024 klo 12.00;15.1.2024 klo 14.30;12,5\n",
        "Europe/Helsinki",
        ("A1", "K9", None),
    ),
    "plug-in before start of charging": (
        "Charger,Charge start,Charge end,Plugged in,Plugged out,kWh requested,kWh delivered\n"
        "C1,2024-01-15 10:05,2024-01-15 12:00,2024-01-15 10:00,2024-01-15 12:30,30,12.5\n",
        "UTC",
        ("C1", None, None),
    ),
    "our own export of sessions": (
        "vehicle,port,start,end,energy_kwh,wanted_kwh,solar_kwh\n"
        "K9,A1,2024-01-15T10:00:00Z,2024-01-15T12:30:00Z,12.5,20,0\n",
        "UTC",
        ("A1", "K9", None),
    ),
    "times of plugging in and out": (
        "Date,Plug-in time,Plug-out time,Car park,EV charger,Energy from grid (kW·h)\n"
        "2024-01-15,10:00,12:30,North,C1,12.5\n",
        "UTC",
        ("C1", None, None),
    ),
    "an end without a time of day": (
        "Start,End date,Connection time,Peak kWh,Off-peak kWh,Total kWh\n"
        "2024-01-15 10:00,2024-01-15,2:30,10,2.5,12.5\n",
        "UTC",
        (None, None, None),
    ),
    "Danish": (
        "Dato;Starttid;Sluttid;Forbrug (kWh)\n15.01.2024;11.00;13.30;12,5\n",
        "Europe/Copenhagen",
        (None, None, None),
    ),
    "one zone for both ends, and joules": (
        "Start (UTC),End,Energy (MJ)\n2024-01-15 10:00,2024-01-15 12:30,45\n",
        "Europe/Oslo",
        (None, None, None),
    ),
    "created and ended": (
        "sessionId,kwhTotal,dollars,created,ended,startTime,endTime,chargeTimeHrs,userId,"
        "stationId,locationId\n"
        "77,12.5,0,2024-01-15 10:00:00,2024-01-15 12:30:00,10,12,2.5,35,58,46\n",
        "UTC",
        ("58", "35", "77"),
    ),
    "Unix times": (
        f"start,stop,energy_wh,evse\n{ms('2024-01-15 10:00') // 1000},{ms('2024-01-15 12:30')},12500,E1\n",
        None,
        ("E1", None, None),
    ),
    "units in a row of their own": (
        "Start,End,Energy,Port\n(UTC),(UTC),MWh,\n2024-01-15 10:00,2024-01-15 12:30,0.0125,P1\n",
        None,
        ("P1", None, None),
    ),
    "zone in the title": (
        "All times in UTC\nStart,Duration (s),Energy (kWh)\n2024-01-15 10:00,9000,12.5\n",
        None,
        (None, None, None),
    ),
    "nested records": (
        json.dumps(
            {
                "status_code": 1000,
                "data": [
                    {
                        "id": "77",
                        "start_date_time": "2024-01-15T10:00:00Z",
                        "end_date_time": "2024-01-15T12:30:00Z",
                        "cdr_token": {"uid": "T9", "type": "RFID"},
                        "cdr_location": {"id": "L", "evse_uid": "E1", "connector_id": "1"},
                        "total_cost": {"excl_vat": 4.0},
                        "total_energy": 12.5,
                        "total_time": 2.5,
                        "last_updated": "2024-01-16T00:00:05Z",
                    }
                ],
            }
        ),
        None,
        ("E1/1", "T9", "77"),
    ),
    "wrapped in _items": (
        json.dumps(
            {
                "_meta": {"site": "x"},
                "_items": [
                    {
                        "_id": "a",
                        "connectionTime": "Mon, 15 Jan 2024 10:00:00 GMT",
                        "disconnectTime": "Mon, 15 Jan 2024 12:30:00 GMT",
                        "doneChargingTime": None,
                        "kWhDelivered": 12.5,
                        "sessionID": "77",
                        "stationID": "2-39",
                        "timezone": "America/Los_Angeles",
                        "userID": "000042",
                        "userInputs": [{"kWhRequested": 30}, {"kWhRequested": 31}],
                    }
                ],
            }
        ),
        "America/Los_Angeles",
        ("2-39", "000042", "77"),
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_columns_are_found_by_meaning(tmp_path, layout):
    content, timezone, (port, vehicle, session) = LAYOUTS[layout]
    log = sessions(tmp_path, content, timezone)
    assert utc([*log.start_ms, *log.end_ms]) == ["2024-01-15 10:00", "2024-01-15 12:30"]
    assert log.energy_kwh.tolist() == [12.5]
    assert (named(log.port), named(log.vehicle)) == ([port], [vehicle])
    assert (None if log.session is None else log.session[0]) == session
    assert not log.plain


@pytest.mark.parametrize(
    ("layout", "charge_end", "level"),
    [
        ("zone columns and clock durations", "2024-01-15 11:54:03", 2),
        ("run-together names without units", "2024-01-15 12:00", 0),
        ("plug-in before start of charging", "2024-01-15 12:00", 0),
    ],
)
def test_charging_time_is_told_from_the_stay(tmp_path, layout, charge_end, level):
    log = sessions(tmp_path, *LAYOUTS[layout][:2])
    assert (log.charge_end_ms[0], log.has_charging_time[0], log.level[0]) == (ms(charge_end), True, level)


@pytest.mark.parametrize("case", [str.upper, str.lower])
@pytest.mark.parametrize("layout", ["run-together names without units", "meter readings in Wh", "German"])
def test_the_headers_letter_case_does_not_matter(tmp_path, layout, case):
    content, timezone, (port, vehicle, _) = LAYOUTS[layout]
    header, body = content.split("\n", 1)
    log = sessions(tmp_path, f"{case(header)}\n{body}", timezone)
    assert utc([*log.start_ms, *log.end_ms]) == ["2024-01-15 10:00", "2024-01-15 12:30"]
    assert (log.energy_kwh.tolist(), named(log.port), named(log.vehicle)) == ([12.5], [port], [vehicle])


def test_overrides_name_columns_that_mean_nothing(tmp_path):
    content = "a,b,c,d,e,f,g\n01/02/2024,10:00,90,7500,S,1,V\n"
    assert "--start-column" in refusal(sessions, tmp_path, content)
    log = sessions(
        tmp_path,
        content,
        start_column="a+B",
        duration_column="c",
        duration_unit="min",
        energy_column="4",
        energy_unit="Wh",
        port_column="e+f",
        vehicle_column="g",
        date_order="mdy",
    )
    assert utc([*log.start_ms, *log.end_ms]) == ["2024-01-02 10:00", "2024-01-02 11:30"]
    assert (log.energy_kwh[0], named(log.port), named(log.vehicle)) == (7.5, ["S/1"], ["V"])


def test_a_given_unit_goes_to_the_length_that_has_none(tmp_path):
    log = sessions(
        tmp_path, "start,duration,charging minutes,kWh\n2024-01-15 10:00,2,30,5\n", duration_unit="h"
    )
    assert utc([*log.charge_end_ms, *log.end_ms]) == ["2024-01-15 10:30", "2024-01-15 12:00"]


def test_none_drops_an_optional_column(tmp_path):
    log = sessions(tmp_path, *LAYOUTS["Dutch"][:2], vehicle_column="none", session_column="none")
    assert (named(log.vehicle), log.session) == ([None], None)


def test_a_misspelt_column_gets_a_suggestion(tmp_path):
    assert "Did you mean 'Laadpaal'?" in refusal(
        sessions, tmp_path, *LAYOUTS["Dutch"][:2], port_column="Ladpaal"
    )


def rows(header, *cells):
    lines = [f"2024-01-{13 + n} 10:00,2024-01-{13 + n} 12:00,{cell}" for n, cell in enumerate(cells)]
    return "\n".join([f"start,end,{header}", *lines])


@pytest.mark.parametrize(
    "content",
    [
        rows("Meter reading (kWh)", 12, 30, 41),
        rows("Cumulative energy (kWh)", 12, 30, 41),
        rows("Energy (kWh)", 15230, 15242, 15260),
        rows("Energy", 15230, 15242, 15260),
        rows("Total kWh", *range(20, 240, 20)),
    ],
)
def test_a_running_total_is_not_taken_for_energy(tmp_path, content):
    message = refusal(sessions, tmp_path, content)
    assert "running total" in message
    assert "--energy-column" in message


@pytest.mark.parametrize("header", ["Total (kWh),Energy (kWh)", "Meter kWh,kWh", "Lifetime kWh,Energy"])
def test_the_sessions_own_energy_wins_over_a_total(tmp_path, header):
    assert sessions(tmp_path, rows(header, "9,9", "13,4", "24,11", "30,6")).energy_kwh.tolist() == [
        9,
        4,
        11,
        6,
    ]


@pytest.mark.parametrize(
    ("content", "flag"),
    [
        (rows("Energy A (kWh),Energy B (kWh)", "5,7", "3,2"), "--energy-column"),
        (rows("Power (kW)", 7, 11), "--energy-column"),
        (rows("Energy", 400, 350), "--energy-unit"),
        ("start,duration,kWh\n2024-01-15 10:00,90,5\n", "--duration-unit"),
        ("date,hours,kWh\n2024-01-15,2,5\n", "--start-column"),
    ],
)
def test_what_cannot_be_told_names_the_flag(tmp_path, content, flag):
    assert flag in refusal(sessions, tmp_path, content)
