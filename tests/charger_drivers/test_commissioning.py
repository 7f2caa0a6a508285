"""`commission`, against every bundled make and against faulty mocks that share no code with the emulator."""

import asyncio
import json
import signal
import sys
import tomllib
from contextlib import asynccontextmanager

import pytest

from chargeloop import serve
from charger_drivers.commissioning.session import Commissioning
from charger_drivers.errors import LinkError
from charger_drivers.probing import Query
from charger_drivers.profiles import bundled_profiles, load_profile
from tests.charger_drivers.modbus.client.test_hand_back import settings, write_all
from tests.charger_drivers.rig import in_loop, serving, variant
from tests.charger_drivers.vendor_words import WATCHDOGS
from tests.emulator.control.wallbox_mocks import Box
from tests.emulator.engine.harness import command, wait_until


def outcomes(report, outcome):
    return [step.name for step in report.steps if step.outcome == outcome]


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (name == "keba-p30")) for name in bundled_profiles()],
)
@in_loop
async def test_every_bundled_make_passes_and_is_handed_back(tmp_path, name):
    async def sleep(seconds):
        for _ in range(round(4 * seconds)):
            rig.advance(0.25)
        await asyncio.sleep(0)

    arming, timeout_s, fallback_a = WATCHDOGS.get(name, ([], 0, 0))
    async with serving(name, amps=13) as rig:
        await write_all(rig, dict(arming))
        found, path = settings(rig), variant(tmp_path, name, "link.request_gap_s = 0")
        query = Query(rig.addresses[0].endpoint, path, timeout_s=1)
        report = await Commissioning(query, rig.clock, max_wait_s=400, sleep=sleep).run()
        rig.advance(6)
        assert (report.outcome, settings(rig), rig.power_w()) == ("pass", found, 13 * 690), report.steps
    can_switch = "phase_switch" in rig.profiles[0].setters
    assert outcomes(report, "skipped") == ["phase-switch"] * (not can_switch) + ["watchdog"] * (not timeout_s)
    assert max(write.get("setpoint", 0) for write in rig.writes()) <= 13
    if timeout_s and name != "sungrow":
        watchdog = report.steps[5]
        assert watchdog.reaction_s == pytest.approx(timeout_s, abs=2)
        assert watchdog.measured.endswith(f"then {fallback_a:.1f} A")


class Sound(Box):
    """Its car follows a limit after 2 s, and its watchdog goes to 6 A after 60 s without a new limit."""

    expires_s, fallback_a, fed_s, wanted_a = 60, 6, None, 16

    def __init__(self):
        super().__init__()
        self.offer, self.offers = 16, [(-9, 16)]

    def amps(self):
        on = self.offer_at(self.s - 2)
        return [on, on, on] if self.switched == 3 else [on, 0, 0]

    def advance(self, s):
        super().advance(s)
        if self.fed_s is not None and s >= self.fed_s + self.expires_s:
            self.set_offer(self.fallback_a)

    def store(self, address, value):
        if address == 1:
            self.fed_s, self.wanted_a = self.s, value / 10
        super().store(address, value)

    def table(self):
        return super().table() | {1: [self.wanted_a * 10], 25: [60]}


def faulty(**changes):
    return type("Faulty", (Sound,), changes)()


@asynccontextmanager
async def commissioning(box, profile="generic", **options):
    async def talk(reader, writer):
        while len(head := await reader.read(7)) == 7:
            reply = box.answer(await reader.readexactly(int.from_bytes(head[4:6]) - 1))
            writer.write(head[:4] + (len(reply) + 1).to_bytes(2) + head[6:] + reply)
        writer.close()

    async def sleep(seconds):
        box.advance(box.s + seconds)
        await asyncio.sleep(0)

    async def talk_quietly(reader, writer):
        try:
            await talk(reader, writer)
        except ConnectionError:
            writer.close()

    async with await asyncio.start_server(talk_quietly, "127.0.0.1", 0) as server:
        query = Query(f"127.0.0.1:{server.sockets[0].getsockname()[1]}", profile, timeout_s=5)
        yield Commissioning(query, lambda: round(1000 * box.s), sleep=sleep, **options)


async def commission(box, **options):
    async with commissioning(box, **options) as each:
        return await each.run()


@in_loop
async def test_a_sound_charger_passes_with_its_reaction_times():
    report = await commission(box := Sound())
    assert len(outcomes(report, "pass")) == 7
    limits, pause, power, _, phases, watchdog, _ = report.steps
    assert (limits.measured, limits.reaction_s, pause.reaction_s) == ("16.0 A, 11.0 A, 6.0 A", 2, 2)
    assert (power.measured, phases.measured, watchdog.measured) == (
        "11,040 W",
        "1 phase, then 3",
        "60 s, then 6.0 A",
    )
    assert (report.suggestions, box.offer, [watts for *_, watts in box.switches]) == ({}, 16, [0, 0])


@pytest.mark.parametrize(
    ("changes", "failed", "suggestions"),
    [
        ({"amps": lambda box: [16 * bool(box.offer)] * 3}, ["current-steps"], {}),
        ({"amps": lambda box: [16] * 3}, ["current-steps", "pause-resume"], {}),
        ({"set_offer": lambda box, amps: None}, ["current-steps", "pause-resume"], {}),
        ({"set_offer": lambda box, amps: Sound.set_offer(box, max(amps, 6))}, ["pause-resume"], {}),
        ({"shown_watts": lambda box: 11_040}, ["meter-power"], {}),
        ({"shown_amps": lambda box: [16] * 3}, ["meter-power"], {}),
        ({"shown_watts": lambda box: 0}, ["meter-power"], {}),
        ({"shown_wh": lambda box: 500_000}, ["meter-counter"], {}),
        ({"shown_amps": lambda box: [16] * 3, "shown_watts": lambda box: 11_040}, ["meter-power"], {}),
        (
            {
                "shown_amps": lambda box: [16] * 3,
                "shown_watts": lambda box: 11_040,
                "shown_wh": lambda box: 7,
            },
            ["meter-power", "meter-counter"],
            {},
        ),
        ({"shown_wh": lambda box: 10 * box.wh}, ["meter-counter"], {"registers.energy_fine.scale": 1e-7}),
        ({"shown_watts": lambda box: box.watts() / 10}, ["meter-power"], {"registers.power.scale": 10}),
        (
            {"shown_amps": lambda box: [10 * each for each in box.amps()]},
            ["meter-power"],
            {"registers.current.scale": 0.0001},
        ),
        ({"switch": lambda box, phases: None}, ["phase-switch"], {}),
        ({"expires_s": 1e9}, ["watchdog"], {"watchdog.timeout_s": 0, "registers.watchdog.read_back": False}),
        ({"expires_s": 30}, ["watchdog"], {"watchdog.timeout_s": 30}),
        ({"fallback_a": 10}, ["watchdog"], {"watchdog.fallback_a": 10}),
    ],
)
@in_loop
async def test_a_fault_fails_its_own_step_and_no_other(changes, failed, suggestions):
    report = await commission(box := faulty(**changes))
    assert (outcomes(report, "fail"), report.suggestions) == (failed, suggestions), report.steps
    assert (report.outcome, box.wanted_a, box.switched) == ("fail", 16, 3)


@pytest.mark.parametrize(("expires_s", "outcome"), [(60, "pass"), (1e9, "fail")])
@in_loop
async def test_a_watchdog_that_any_request_feeds_is_timed_by_the_counter(tmp_path, expires_s, outcome):
    def answer(box, request):
        box.fed_s = box.s
        box.set_offer(box.wanted_a)
        return Sound.answer(box, request)

    def advance(box, s):
        while box.s < s:
            Sound.advance(box, min(box.s + 1, s))

    box = faulty(answer=answer, advance=advance, expires_s=expires_s, amps=Box.amps)
    report = await commission(box, profile=variant(tmp_path, "generic", "watchdog.fed_by = ['any-request']"))
    assert report.steps[5].outcome == outcome
    assert report.steps[5].reaction_s == (pytest.approx(60, abs=1.5) if outcome == "pass" else None)


@pytest.mark.parametrize(
    ("changes", "skipped", "reason"),
    [
        ({"table": lambda box: Sound.table(box) | {25: [0]}, "expires_s": 1e9}, "watchdog", "is off"),
        ({"table": lambda box: Sound.table(box) | {25: [600]}, "expires_s": 600}, "watchdog", "--max-wait"),
        ({"amps": lambda box: [Sound.amps(box)[0], 0, 0]}, "phase-switch", "three phases"),
    ],
)
@in_loop
async def test_a_step_that_cannot_be_tried_is_skipped_with_the_reason(changes, skipped, reason):
    report = await commission(faulty(**changes))
    [step] = [step for step in report.steps if step.outcome != "pass"]
    assert (report.outcome, step.name, step.outcome, reason in step.reason) == (
        "pass",
        skipped,
        "skipped",
        True,
    )


@in_loop
async def test_a_car_that_takes_less_than_the_rating_fails_nothing():
    report = await commission(faulty(amps=lambda box: [min(each, 10) for each in Sound.amps(box)]))
    assert (len(outcomes(report, "pass")), report.steps[0].measured) == (7, "10.0 A, 10.0 A, 6.0 A")


@in_loop
async def test_a_counter_of_one_charge_may_start_again_after_a_pause(tmp_path):
    def set_offer(box, amps):
        box.wh *= box.offer > 0
        Sound.set_offer(box, amps)

    path = variant(tmp_path, "generic", "registers = { energy = false, energy_fine = false }")
    assert len(outcomes(await commission(faulty(set_offer=set_offer), profile=path), "pass")) == 7


@pytest.mark.parametrize(("rating_a", "amps", "most_a"), [(10, None, 10), (10, 32, 10), (32, 12, 12)])
@in_loop
async def test_neither_the_rating_nor_the_users_bound_is_exceeded(rating_a, amps, most_a):
    box = faulty(
        table=lambda box: Sound.table(box) | {5: [10 * rating_a, *Sound.table(box)[5][1:]]}, wanted_a=8
    )
    box.offer, box.offers = 8, [(-9, 8)]
    assert (await commission(box, amps=amps)).outcome == "pass"
    assert (max(amps for _, amps in box.offers), box.offer) == (most_a, 8)


@pytest.mark.parametrize("stop_s", [3, 7, 19, 23, 50])
@in_loop
async def test_it_is_handed_back_wherever_the_sequence_is_stopped(stop_s):
    def advance(box, s):
        Sound.advance(box, s)
        if s >= stop_s:
            running.stop.set()

    async with commissioning(box := faulty(advance=advance, amps=Box.amps)) as running:
        report = await running.run()
    assert (report.outcome, box.offer, box.switched) == ("interrupted", 16, 3)


@in_loop
async def test_a_car_that_is_absent_full_or_unplugged_is_named():
    with pytest.raises(LinkError, match="shows no car"):
        await commission(faulty(plugged=lambda box: False, amps=Box.amps))
    report = await commission(faulty(asks=lambda box: False, amps=Box.amps))
    assert (outcomes(report, "fail"), "did not start" in report.steps[0].reason) == (["current-steps"], True)
    report = await commission(faulty(plugged=lambda box: box.s < 5))
    assert [step.reason for step in report.steps if step.outcome == "fail"] == ["the car has been unplugged"]


def test_the_command_needs_allow_writes(cli):
    assert "Pass --allow-writes" in cli("commission", "127.0.0.1:9", status=2).stderr


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.slow
def test_ctrl_c_hands_the_charger_back_and_keeps_what_was_measured(tmp_path):
    with serve(parked_cars=True, speed=1) as station:
        flags = ("--allow-writes", "--amps", 10, "--out", "out")
        with command(tmp_path, "commission", station.address().endpoint, *flags) as process:
            wait_until(lambda: any(write.value == 8 for write in station.writes()))
            process.send_signal(signal.SIGINT)
            printed, _ = process.communicate()
        assert (process.returncode, station.writes()[-1].value, "INTERRUPTED" in printed) == (1, 16, True)
    assert json.loads((tmp_path / "out" / "commission.json").read_text())["steps"][-1]["outcome"] == "pass"


@pytest.mark.slow
def test_the_suggested_profile_mends_a_wrong_scale(cli, tmp_path):
    wrong = variant(tmp_path, "peblar", "registers.energy.scale = 0.01")
    with serve(parked_cars=True, speed=1, profile="peblar", set={"car_reaction": "0s"}) as station:
        flags = ("--profile", wrong, "--allow-writes", "--out", "out")
        printed = cli("commission", station.address().endpoint, *flags, status=1).stdout
        assert "already holds" in cli("commission", station.address().endpoint, *flags, status=2).stderr
    assert "meter-counter (fail)" in printed
    assert tomllib.loads((tmp_path / "out" / "suggested.toml").read_text())["extends"].endswith(
        "my-peblar.toml"
    )
    assert load_profile(str(tmp_path / "out" / "suggested.toml")).meter.spec.scale == 0.001
