"""A logger's books through a bad night."""

import random
from asyncio import sleep

import pandas as pd
import pytest

from chargeloop import InputError
from tests.emulator.engine.unsteady_host import CAR_KW, START_S, Charger, Host, OcppCharger

ALWAYS = [(0, 1e9)]
# The run starts at 08:00, the only hour that has 500 g/kWh.
CARBON = {"hourly": [500 if hour == 8 else 100 for hour in range(24)]}


def behind_s(host, results):
    """How far the last reading is behind the true time."""
    return START_S + host.true_s - results.table("readings")["time"].max().timestamp()


def details(results, kind):
    return results.table("events").query("kind == @kind")["detail"].tolist()


def mean_kw(results):
    load = results.table("load")
    return load["energy_kwh"] / ((load["end"] - load["start"]) / pd.Timedelta(hours=1))


@pytest.mark.parametrize(("trouble", "kind"), [("sleep", "clock-changed"), ("freeze", "stood-still")])
def test_two_unwatched_hours_are_booked_from_the_counters_at_their_times(
    monkeypatch, tmp_path, trouble, kind
):
    # The second car comes and goes meanwhile.
    host = Host(monkeypatch, tmp_path, [Charger(ALWAYS), Charger([(600, 4200)])], carbon=CARBON)

    async def script():
        await sleep(62)
        getattr(host, trouble)(7200)
        await sleep(58)

    results = host.play(script)
    sessions = results.table("sessions")
    assert sessions["energy_kwh"].tolist() == pytest.approx([CAR_KW * 7320 / 3600, CAR_KW], abs=0.02)
    assert sessions["co2_kg"][0] == pytest.approx(CAR_KW * (0.5 + 0.1 * 3720 / 3600), abs=0.02)
    assert set(sessions["quality"]) == {"estimated"}
    assert abs(behind_s(host, results)) < 2
    assert "7,200 s" in details(results, kind)[0]


@pytest.mark.slow
def test_a_clock_that_is_set_back_books_at_the_true_hour_and_is_regained_while_no_car_charges(
    monkeypatch, tmp_path
):
    host = Host(monkeypatch, tmp_path, [Charger([(120, 720)])], wrong_s=3600, carbon=CARBON)

    async def script():
        await sleep(30)
        host.wrong_s = 0
        await sleep(8200)

    results = host.play(script)
    assert results.summary["energy_kwh"] == pytest.approx(CAR_KW / 6, abs=0.001)
    assert results.summary["mean_g_per_kwh"] == pytest.approx(500)
    assert results.table("load")["co2_kg"].sum() == pytest.approx(results.summary["co2_kg"])
    assert mean_kw(results).max() < 1.1 * CAR_KW
    assert abs(behind_s(host, results)) < 2
    assert details(results, "clock-changed") == [
        "the time of day went back by 3,600 s; the run is 3,600 s ahead of the time of day",
        "the run is at the time of day again",
    ]


@pytest.mark.parametrize("stale_s", [7200, 9000, START_S - 100])
@pytest.mark.parametrize("stays", [ALWAYS, [(0, 5000)], [(900, 5000), (7270, 7300)]])
def test_a_boot_with_a_stale_clock_loses_nothing_of_the_downtime(monkeypatch, tmp_path, stale_s, stays):
    host = Host(monkeypatch, tmp_path, [charger := Charger(stays)])

    async def script():
        await sleep(60)
        await host.kill()
        host.sleep(7200)
        host.wrong_s = -stale_s
        await host.start()
        await sleep(90)
        host.wrong_s = 0
        await sleep(60)

    results = host.play(script)
    assert results.summary["energy_kwh"] == pytest.approx(charger.wh / 1000, abs=0.002)
    assert mean_kw(results).max() < 1.1 * CAR_KW
    assert abs(behind_s(host, results)) < 2


def test_a_new_logger_is_refused_on_a_host_whose_clock_was_never_set(monkeypatch, tmp_path):
    with pytest.raises(InputError, match="says that it is 1970"):
        Host(monkeypatch, tmp_path, [Charger(ALWAYS)], wrong_s=100 - START_S).play(None)


@pytest.mark.slow
@pytest.mark.parametrize("link", ["modbus", "ocpp"])
@pytest.mark.parametrize("seed", [*range(6), 23, 132])
def test_the_books_equal_the_counters_whatever_befalls_the_host(monkeypatch, tmp_path, seed, link):
    rng = random.Random(seed)
    edges = [sorted(rng.sample(range(30, 6000, 30), 8)) for _ in range(rng.randint(1, 3))]
    chargers = [Charger(list(zip(each[::2], each[1::2], strict=True))) for each in edges]
    if link == "ocpp":
        chargers[0] = OcppCharger(chargers[0].stays)
    host, unseen = Host(monkeypatch, tmp_path, chargers, meter=rng.random() < 0.5 and link == "modbus"), []

    async def befall(trouble, seconds):
        began_s, hit = host.true_s, chargers
        if trouble == "kill":
            await host.kill()
            host.sleep(seconds)
            await host.start()
        elif trouble == "silence":
            host.silent = hit = {rng.choice(host.devices)}
            await sleep(min(seconds, 300))
            host.silent = set()
        elif trouble == "step":
            host.wrong_s += rng.choice([-1, 1]) * seconds
        else:
            getattr(host, trouble)(seconds)
        unseen.extend((charger, began_s, host.true_s) for charger in hit if type(charger) is Charger)

    async def script():
        for _ in range(5):
            await sleep(rng.uniform(25, 150))
            await befall(
                rng.choice(["kill", "freeze", "sleep", "step", "silence"]),
                rng.choice([40, 200, 1500]) * rng.uniform(1, 2),
            )
        await sleep(150)

    results = host.play(script)
    counted_kwh = {each: (wh[-1] - wh[0]) / 1000 for each, wh in host.read_wh.items()}
    ports, sessions = results.table("ports"), results.table("sessions")
    assert ports["energy_kwh"].tolist() == pytest.approx([counted_kwh[each] for each in chargers], abs=0.002)
    assert results.table("load")["energy_kwh"].sum() == pytest.approx(ports["energy_kwh"].sum())
    if host.devices != chargers:
        assert results.summary["grid_import_kwh"] == pytest.approx(counted_kwh[host.devices[-1]], abs=0.15)
    # A reading's energy is booked to the row in which it is taken, which may add one poll to a minute.
    assert mean_kw(results)[:-1].max() <= CAR_KW * len(chargers) * 65 / 60 + 0.1
    for name, charger in zip(ports["port"], chargers, strict=True):
        unseen_s = sum(
            max(min(ends, until_s) - max(begins, from_s), 0)
            for each, from_s, until_s in unseen
            for begins, ends in charger.stays
            if each is charger
        )
        marked = sessions[(sessions["port"] == name) & (sessions["quality"] == "estimated")]
        assert marked["energy_kwh"].sum() >= CAR_KW * unseen_s / 3600 - 0.02
