"""`probe`: what it finds, and how it explains what it cannot."""

import asyncio
import json

import pytest

from charger_drivers.errors import LinkError
from charger_drivers.probing import Query, probe_device
from charger_drivers.profiles import bundled_profiles
from emulator.cli.probe import probe
from stations.pilot import Pilot
from tests.charger_drivers.rig import FIRST, in_loop, serving, variant


async def look(rig, profile=None, **options):
    return await probe_device(Query(rig.addresses[0].endpoint, profile, **options))


@pytest.mark.parametrize("name", bundled_profiles())
@in_loop
async def test_each_make_is_recognised_and_never_written_to(name):
    async with serving(name) as rig:
        rig.advance(3600)
        found = await look(rig)
        assert (found.profile, found.state, found.power_w, found.warnings) == (name, Pilot.C, 11_040, [])
        assert found.energy_kwh == {"abb-terra-ac": 11.04, "webasto-unite": 1011, "go-e": 1011}.get(
            name, 1011.04
        )
        assert found.currents_a == [16, 16, 16]
        assert rig.writes() == []


@in_loop
async def test_the_command_prints_json_with_null_for_absent_values_or_a_table(capsys):
    async with serving("alfen-ng9xx", phases=1) as rig:
        await asyncio.to_thread(probe, rig.addresses[0].endpoint, as_json=True)
        found = json.loads(capsys.readouterr().out)
        await asyncio.to_thread(probe, rig.addresses[0].endpoint)
    expected = {"profile": "alfen-ng9xx", "state": "C", "power_w": 3680, "energy_kwh": 1000}
    assert {key: found[key] for key in expected} == expected
    assert found["currents_a"] == [16, None, None]
    assert "Currents  16.0 A, n/a, n/a" in capsys.readouterr().out


@in_loop
async def test_a_make_with_no_watchdog_is_not_said_to_hide_one(capsys):
    async with serving("peblar") as rig:
        await asyncio.to_thread(probe, rig.addresses[0].endpoint)
    assert "Watchdog  none" in capsys.readouterr().out


@in_loop
async def test_the_cause_of_state_f_is_given():
    async with serving("generic") as rig:
        rig.chargers.write_available(FIRST, False)
        [warning] = (await look(rig)).warnings
        assert "locked or set to unavailable, as register available (4) shows" in warning


@in_loop
async def test_a_later_socket_and_rtu_framing_can_be_probed():
    async with serving("phoenix-charx", "phoenix-charx", framing="rtu") as rig:
        rig.chargers.unplug(FIRST)
        assert [(await look(rig, socket=socket, framing="rtu")).state for socket in (1, 2)] == [
            Pilot.A,
            Pilot.C,
        ]


@pytest.mark.parametrize(
    ("fault", "options", "message"),
    [
        ("refusal", {}, "connection was refused.*Modbus TCP is turned on"),
        ("no-reply", {"unit": 255, "timeout_s": 0.03}, "unit 255 does not answer.*--framing rtu"),
        ("busy", {"profile": "keba-p30"}, "cannot answer at present.*busy"),
        (None, {"profile": "keba-p30", "unit": 7}, "has no unit 7.*try --unit 255 --profile keba-p30"),
        (None, {"unit": 7}, "has no unit 7.*try --unit 255 --profile keba-p30"),
        (None, {"profile": "alfen-ng9xx"}, "try --unit 255 --profile keba-p30"),
        (None, {"profile": "webasto-unite"}, "does not answer as webasto-unite does.*try --profile keba-p30"),
    ],
)
@in_loop
async def test_a_failure_is_explained(fault, options, message):
    async with serving("keba-p30") as rig:
        if fault:
            rig.fault(fault)
        with pytest.raises(LinkError, match=message):
            await look(rig, **options)


@pytest.mark.parametrize("profile", [None, "alfen-ng9xx"])
@in_loop
async def test_a_slow_charger_is_told_from_a_silent_or_unknown_one(profile):
    async with serving("alfen-ng9xx") as rig:
        rig.fault("delay", delay_s=0.3)
        with pytest.raises(LinkError, match=r"not within 0.2 s. Try --timeout 1,"):
            await look(rig, profile, timeout_s=0.2)


@in_loop
async def test_a_charger_whose_one_connection_is_taken_is_explained():
    async with serving("abb-terra-ac") as rig:
        await (await rig.client()).read(0x400C, 2)
        with pytest.raises(LinkError, match="allow only one or two"):
            await look(rig)


@in_loop
async def test_an_unknown_make_is_not_guessed(tmp_path):
    async with serving(variant(tmp_path, "generic", "registers.signature.value = 1")) as rig:
        with pytest.raises(LinkError, match="none of the bundled profiles"):
            await look(rig)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        (
            "registers.energy.word_order = 'low-first'",
            "With its words in the other order it is 1,000.000 kWh",
        ),
        ("registers.power.scale = 10", "does not fit volts × amps"),
        ("registers.current.scale = 0.01", "A current of 160 A is implausible"),
    ],
)
@in_loop
async def test_implausible_values_are_explained(tmp_path, changes, warning):
    async with serving(
        variant(tmp_path, "heidelberg-energy-control", f"link.request_gap_s = 0\n{changes}")
    ) as rig:
        assert warning in " ".join((await look(rig, "heidelberg-energy-control")).warnings)
