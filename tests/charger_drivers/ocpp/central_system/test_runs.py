"""Runs with real OCPP ports, which mock chargers play."""

import asyncio
import json
import re
import signal
import sys

import pytest

from chargeloop import open_run, serve
from emulator.reports.console import print_summary
from tests.charger_drivers.ocpp.central_system.rig import event_kinds, ocpp_scenario, run_beside, sessions_of
from tests.charger_drivers.ocpp.central_system.wallbox import Wallbox, until
from tests.emulator.engine.harness import WALLBOX, command

FAIR = {"scheduler": "fair", "settle": "0s"}


class Hungry(Wallbox):
    car_a = 16


def test_without_allow_writes_nothing_is_called_and_only_listed_cards_are_accepted(tmp_path):
    box = Wallbox()

    async def script(url, _):
        await box.switch_on(url)
        for card, status in (("04A1", "Accepted"), ("=HYPERLINK(1)", "Invalid")):
            assert (await box.start(card, ago_min=60))["idTagInfo"]["status"] == status
            box.meter_wh += 5000
            await box.leave()

    path = ocpp_scenario(tmp_path, "BOX", ocpp={"cards": ["04a1"]}, carbon={"g_per_kwh": 400})
    results, outcome = run_beside(path, script)
    assert (box.received, outcome.not_restored) == ([], {})
    assert sessions_of(results) == [("04A1", 5, "metered"), ("=HYPERLINK(1)", 5, "metered")]
    assert results.table("vehicles").co2_kg.tolist() == pytest.approx([2, 2])


def test_a_limit_is_renewed_until_the_run_ends_and_then_gives_way_to_the_safe_one(tmp_path):
    box = Hungry()

    async def script(url, _):
        await box.switch_on(url)
        await box.begin_charging("A")
        await until(lambda: box.limit_a() == 10 and box.keys["MeterValueSampleInterval"] == "10")
        assert (box.limit_a(in_s=1), box.limit_a(in_s=3.1)) == (10, 6)
        expiry = box.expiry()
        await until(lambda: box.expiry() > expiry and box.limit_a() == 10)

    path = ocpp_scenario(
        tmp_path,
        ports=[{"ocpp_id": "BOX", "safe_a": 6}],
        ocpp={"limit_life": "3s"},
        site={"limit_kw": 6.9},
        control=FAIR,
    )
    run_beside(path, script, allow_writes=True)
    assert box.limit_a() == 6


@pytest.mark.slow
def test_a_second_car_waits_until_the_first_ones_meter_shows_its_lower_limit(tmp_path):
    class Slow(Hungry):
        obeys = True

        def draws_a(self):
            return super().draws_a() if self.obeys else 16

    first, second = Slow("ONE"), Hungry("TWO")

    async def script(url, simulation):
        for box in (first, second):
            await box.switch_on(url)
        await until(lambda: second.limit_a() == 0)
        await first.begin_charging("A")
        await until(lambda: first.expiry() and first.limit_a() == 16)
        first.obeys = False
        await second.start("B")
        await second.report("SuspendedEVSE")
        await until(lambda: first.limit_a() == 8)
        await first.sample()
        read_ms = simulation.clock.now_ms()
        await until(lambda: simulation.clock.now_ms() > read_ms + 1200)
        assert second.limit_a() == 0
        first.obeys = True
        await first.sample()
        await until(lambda: second.limit_a() == 8)

    path = ocpp_scenario(tmp_path, "ONE", "TWO", site={"limit_kw": 11.04}, control=FAIR)
    run_beside(path, script, allow_writes=True)


def test_a_charger_that_ignores_its_limit_is_given_up_on_at_the_first_sample_that_shows_it(tmp_path):
    class Deaf(Hungry):
        def draws_a(self):
            return 16 * (self.status == "Charging")

    box = Deaf()

    async def script(url, simulation):
        await box.switch_on(url)
        await box.start("A")
        await box.report("SuspendedEVSE")
        await until(lambda: box.limit_a() == 10)
        await box.report("Charging")
        await box.sample()
        await until(lambda: simulation.parts.status.current_a[0] == 16)
        assert simulation.parts.controller.setpoints.disobeying()[0]

    path = ocpp_scenario(tmp_path, "BOX", site={"limit_kw": 6.9}, control=FAIR)
    run_beside(path, script, allow_writes=True)


def test_a_start_and_a_stop_are_in_the_ledger_before_they_are_answered(tmp_path):
    box = Wallbox()

    async def script(url, simulation):
        await box.switch_on(url)
        # In SQLite's WAL mode, only FULL (2) syncs the log at each commit.
        assert simulation.ledger.connection.execute("PRAGMA synchronous").fetchone() == (2,)
        for count in (1, 2):
            await box.start("A", ago_min=150 - 60 * count)
            assert len(sessions_of(open_run(tmp_path / "out"))) == count
            box.meter_wh += 2500
            await box.stop(ago_min=120 - 60 * count)
            assert sessions_of(open_run(tmp_path / "out")) == [("A", 2.5, "metered")] * count

    run_beside(ocpp_scenario(tmp_path, "BOX"), script)


def test_ocpp_modbus_and_emulated_ports_share_one_limit(tmp_path):
    box = Hungry()
    (tmp_path / "log.csv").write_text(
        "vehicle,port,start,end,kwh\n"
        + "".join(
            f"{port} car,{port},2026-01-05T00:00Z,2026-01-06T00:00Z,90\n" for port in ("modbus", "emulated")
        )
    )
    with serve(ports=1) as station:
        station.plug(1)
        address = station.address(1)

        async def script(url, simulation):
            await box.switch_on(url)
            await box.begin_charging("CARD")
            status = simulation.parts.status
            await until(
                lambda: box.limit_a() == 10 and status.limit_a[1:].tolist() == [10, 10], "equal shares"
            )

        ports = [
            {"endpoint": address.endpoint, "unit": address.unit, "names": ["modbus"]},
            {**WALLBOX, "names": ["emulated"]},
        ]
        path = ocpp_scenario(
            tmp_path, "BOX", ports=ports, sessions={"file": "log.csv"}, site={"limit_kw": 20.7}, control=FAIR
        )
        results, _ = run_beside(path, script, allow_writes=True)
    assert {"CARD", "modbus car", "emulated car"} == set(results.table("sessions").vehicle)


def test_a_port_that_never_connects_is_reserved_its_rating_and_reported_unsafe(tmp_path):
    box = Hungry()

    async def script(url, _):
        await box.switch_on(url)
        await box.begin_charging("A")
        await until(lambda: box.expiry() and box.limit_a() == 9)

    path = ocpp_scenario(tmp_path, "BOX", "ABSENT", site={"limit_kw": 17.25}, control=FAIR)
    results, outcome = run_beside(path, script, allow_writes=True)
    assert outcome.not_restored["ABSENT"] == "it has not accepted its safe current"
    assert sorted(event_kinds(results, "ABSENT")) == ["after-crash", "unreachable"]


def test_energy_from_before_the_run_is_marked_if_the_intensity_was_another(tmp_path):
    box = Wallbox()

    async def script(url, _):
        await box.switch_on(url)
        await box.start("A", ago_min=120)
        box.meter_wh += 5000
        await box.stop(ago_min=60)

    results, _ = run_beside(ocpp_scenario(tmp_path, "BOX", carbon={"hourly": list(range(100, 124))}), script)
    assert sessions_of(results) == [("A", 5, "estimated")]
    assert {"session-before-run", "session-estimated"} <= set(event_kinds(results))


def test_a_resumed_logger_knows_its_transactions_and_gives_out_no_id_twice(tmp_path):
    box, path, ids = Wallbox(), ocpp_scenario(tmp_path, "BOX"), []

    async def before(url, _):
        await box.switch_on(url)
        await box.charge_last_hour("A")
        ids.append(box.transaction)

    async def after(url, _):
        box._turn = asyncio.Lock()
        await box.connect(url)
        ids.append((await box.call("StartTransaction", **box.start_call))["transactionId"])
        box.meter_wh += 100
        await box.leave()
        ids.append((await box.start("B"))["transactionId"])
        await box.leave()

    run_beside(path, before)
    results, _ = run_beside(path, after, resume=True)
    assert ids[0] == ids[1] < ids[2] < 2**31
    assert sessions_of(results) == [("A", 7, "metered"), ("B", 0, "metered")]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send SIGTERM to a process")
def test_the_command_names_its_address_and_writes_the_password_nowhere(tmp_path, monkeypatch):
    monkeypatch.setenv("CHARGELOOP_OCPP_PASSWORD_BOX", "hunter2-hunter2-hunter2")

    async def script(url):
        await (box := Wallbox()).switch_on(url, "hunter2-hunter2-hunter2")
        await box.charge_last_hour("A")
        await box.leave()

    with command(tmp_path, "run", ocpp_scenario(tmp_path, "BOX"), "--log-traffic", "--out", "out") as process:
        said = ""
        while not (found := re.search(r"(ws://\S+)/ID\n", said)):
            line = process.stderr.readline()
            assert line, said
            said += line
        asyncio.run(script(found[1]))
        process.send_signal(signal.SIGTERM)
        said += "".join(process.communicate(timeout=120))
    assert process.returncode == 0
    assert "Every card is accepted" in said
    assert sessions_of(open_run(tmp_path / "out")) == [("A", 6.9, "metered")]
    assert "BOX sends StopTransaction" in (tmp_path / "out" / "traffic.log").read_text()
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["energy_kwh"] == pytest.approx(6.9)
    for text in (
        said.encode(),
        *(file.read_bytes() for file in (tmp_path / "out").iterdir() if file.is_file()),
    ):
        assert b"hunter2" not in text and b"Qk9YOmh1bnRlcj" not in text


def test_energy_that_was_counted_between_two_transactions_is_booked_once(tmp_path):
    box = Wallbox()

    async def script(url, _):
        await box.switch_on(url)
        # The third is reported after the fourth. Before the second, the charger itself has taken 20 Wh.
        for card, ago_min, first_wh in (
            ("A", 400, 1000),
            ("B", 300, 2020),
            ("D", 100, 7020),
            ("C", 200, 3020),
        ):
            box.meter_wh = first_wh
            await box.start(card, ago_min)
            box.meter_wh += 1000
            await box.stop(ago_min - 30)

    results, _ = run_beside(ocpp_scenario(tmp_path, "BOX"), script)
    assert {each[:2] for each in sessions_of(results)} == {
        ("A", 1),
        ("B", 1),
        ("unknown", 4),
        ("C", 0),
        ("D", 1),
    }
    assert results.summary["energy_kwh"] == pytest.approx(7.02)


def test_a_transaction_without_samples_has_its_mean_as_its_peak_and_is_unknown_while_it_runs(
    tmp_path, capsys
):
    box = Wallbox()

    async def script(url, _):
        await box.switch_on(url)
        await box.start("A")
        await asyncio.sleep(0.8)
        box.meter_wh += 2
        await box.stop()
        await box.start("B")

    results, _ = run_beside(ocpp_scenario(tmp_path, "BOX"), script)
    assert sessions_of(results) == [("A", 0.002, "metered"), ("B", 0, "unmetered")]
    assert 0 < results.summary["peak_kw"] <= 11.04
    # The charger has a meter, and only had no time to send a sample.
    print_summary(results.summary, results.folder)
    said = capsys.readouterr().out
    assert "No meter reading showed the energy of 1 session" in said
    assert not re.search("without a meter|no.meter|unreachable at", said)


def test_an_excess_that_no_meter_has_shown_is_said_to_be_presumed(tmp_path, capsys):
    box = Wallbox()

    async def script(url, simulation):
        await box.switch_on(url)
        await box.start("A")
        await until(lambda: simulation.parts.limits.facts()["limit_violations"])

    results, _ = run_beside(ocpp_scenario(tmp_path, "BOX", site={"limit_kw": 7}), script)
    (excess,) = results.table("events").query("kind == 'limit-exceeded'").detail
    assert excess == "site: 11.0 of 7 kW, if ports that show no flow draw all that they may"
    print_summary(results.summary, results.folder)
    assert "In 1 of these, a real port that showed no flow" in " ".join(capsys.readouterr().out.split())
