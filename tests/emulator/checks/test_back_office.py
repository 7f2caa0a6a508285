"""The checks of a back office, against one that is written from the standard and can be made to misbehave."""

import json
import time
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from threading import Thread

import pytest
from websockets.sync.server import serve

from chargeloop import InputError
from emulator.reports.billing import add_billing_check, billed_file
from tests.emulator.checks.bench import failed_checks, findings, verdict_of
from tests.emulator.engine.harness import command

NOW = "2026-01-05T08:00:00Z"
ACCEPTED = {"idTagInfo": {"status": "Accepted"}}
ANSWERS = {
    "BootNotification": {"status": "Accepted", "currentTime": NOW, "interval": 86_400},
    "Authorize": ACCEPTED,
    "StartTransaction": {"transactionId": 1, **ACCEPTED},
}
PROFILE = {
    "chargingProfileId": 1,
    "stackLevel": 0,
    "chargingProfilePurpose": "TxDefaultProfile",
    "chargingProfileKind": "Relative",
    "chargingSchedule": {
        "chargingRateUnit": "A",
        "chargingSchedulePeriod": [{"startPeriod": 0, "limit": 16}],
    },
}
ERROR = [4, "InternalError", "", {}]


@pytest.fixture
def judge(start_station):
    """Two cars take 1 and 1.5 kWh. `reply(action)` gives a frame without its id, or else None."""
    with ExitStack() as stack:

        def run(reply=lambda action: None, profile=PROFILE, **keys):
            def talk(socket):
                for text in socket:
                    kind, number, action, *_ = json.loads(text)
                    if kind == 2:
                        kind, *rest = reply(action) or [3, ANSWERS.get(action, {})]
                        socket.send(json.dumps([kind, number, *rest]))
                    if action == "BootNotification":
                        for each in (PROFILE, profile):
                            call = {"connectorId": 0, "csChargingProfiles": each}
                            socket.send(json.dumps([2, "a", "SetChargingProfile", call]))

            server = stack.enter_context(serve(talk, "127.0.0.1", 0, subprotocols=["ocpp1.6"]))
            Thread(target=server.serve_forever, daemon=True).start()
            cars = [
                {"port": 1, "name": "A", "at": "1m", "stay": "10m", "wanted_kwh": 1},
                {"port": 1, "name": "B", "at": "20m", "stay": "10m", "wanted_kwh": 1.5},
            ]
            keys = {"start": NOW, "duration": "1h", "cars": cars, "verdict.reaction": "30s", **keys}
            keys.setdefault("ocpp.configuration.MeterValueSampleInterval", 0)
            station = start_station(ocpp=f"ws://127.0.0.1:{server.socket.getsockname()[1]}", set=keys)
            station.advance("1h")
            return station

        yield run


def test_a_proper_back_office_passes(judge):
    assert verdict_of(judge())["outcome"] == "pass"


@pytest.mark.parametrize(
    ("action", "frame", "failed"),
    [
        ("StopTransaction", ERROR, {"transactions_lost"}),
        ("StatusNotification", ERROR, {"calls_unanswered"}),
        ("StopTransaction", [3, {"idTagInfo": {}}], {"transactions_lost", "invalid_messages"}),
    ],
)
def test_a_call_that_gets_no_proper_answer_fails(judge, action, frame, failed):
    assert failed_checks(verdict_of(judge(lambda asked: frame if asked == action else None))) == failed


def test_a_stop_that_is_acknowledged_at_the_second_try_is_not_lost(judge):
    errors = [ERROR]
    station = judge(lambda action: errors.pop() if errors and action == "StopTransaction" else None)
    assert (errors, verdict_of(station)["outcome"]) == ([], "pass")


def test_a_call_that_breaks_the_schema_fails(judge):
    assert failed_checks(verdict_of(judge(profile=PROFILE | {"stackLevel": "0"}))) == {"invalid_messages"}


def test_an_answer_that_comes_late_fails(judge):
    station = judge(
        lambda action: time.sleep(0.1 * (action == "Authorize")), **{"verdict.answer_time": "50ms"}
    )
    late = findings(verdict_of(station), "calls_unanswered")
    assert sum(each["detail"].startswith("Its Authorize got an answer only after") for each in late) == 2


def test_an_error_for_a_call_that_is_not_valid_is_forgiven(judge):
    keys = {
        "faults": [{"kind": "ocpp-unit-hz", "at": "0s"}],
        "ocpp.configuration.MeterValueSampleInterval": 300,
    }
    verdict = verdict_of(judge(lambda action: ERROR if action == "MeterValues" else None, **keys))
    assert verdict["outcome"] == "pass"
    assert findings(verdict, "calls_unanswered", counted=False)


def export(folder, rows):
    start = datetime.fromisoformat(NOW).astimezone(UTC)
    lines = [
        f"{card},{start + timedelta(minutes=at)},{start + timedelta(minutes=at + 5)},{kwh}"
        for card, at, kwh in rows
    ]
    (path := folder / "billed.csv").write_text("\n".join(["vehicle,arrival,departure,energy_kwh", *lines]))
    return path


@pytest.mark.parametrize(
    ("rows", "details"),
    [
        ([("A", 1, 1.005), ("B", 20, 1.5), ("A", -600, 7)], []),
        ([("A", 1, 0.4), ("A", 7, 0.6), ("B", 20, 1.5)], []),
        ([("A", 1, 1), ("B", 20, 1.6)], ["It took 1.500 kWh, and row 3 of billed.csv bills 1.600 kWh."]),
        ([("A", 1, 1)], ["It took 1.500 kWh, and no row within the run's time bills that."]),
        ([("A", 1, 1), ("A", 7, 1), ("B", 20, 1.5)], ["It bills 1.000 kWh that no session took."]),
        ([("B", 1, 1), ("A", 20, 1.5)], ["It took 1.000 kWh, and row 3", "It took 1.500 kWh, and row 2"]),
    ],
)
def test_what_was_billed_is_compared_with_what_flowed(judge, tmp_path, rows, details):
    verdict = add_billing_check(judge().results().folder, billed_file(export(tmp_path, rows)))
    found = sorted(each["detail"] for each in findings(verdict, "billing_errors"))
    assert [each[: len(detail)] for each, detail in zip(found, details, strict=True)] == details
    assert verdict["outcome"] == ("fail" if details else "pass")


@pytest.mark.slow
def test_report_fails_a_run_whose_session_was_not_billed(judge, tmp_path):
    folder = judge().results().folder
    with command(tmp_path, "report", folder, "--billed", export(tmp_path, [("A", 1, 1)])) as process:
        output, _ = process.communicate()
    assert (process.returncode, "Verdict: FAIL" in output) == (1, True)
    assert 'type="billing_errors"' in (folder / "verdict.xml").read_text()


def test_a_session_whose_stop_could_not_be_sent_need_not_be_billed(judge, tmp_path):
    station = judge(faults=[{"kind": "refusal", "at": "25m"}])
    verdict = add_billing_check(station.results().folder, billed_file(export(tmp_path, [("A", 1, 1)])))
    assert (verdict["outcome"], len(findings(verdict, "billing_errors", counted=False))) == ("pass", 1)


def test_keys_say_how_an_export_is_read_and_messages_name_their_flag(judge, tmp_path):
    folder, path = judge().results().folder, export(tmp_path, [("A", 1, 1), ("B", 20, 1.5)])
    path.write_text(path.read_text().replace("energy_kwh", "amount"))
    with pytest.raises(InputError, match="--billed-key energy_"):
        add_billing_check(folder, billed_file(path))
    keys = ["energy_column=amount", "energy_unit=kWh"]
    assert add_billing_check(folder, billed_file(path, keys))["outcome"] == "pass"
