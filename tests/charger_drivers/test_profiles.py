"""Profile files: users' own, however saved, and wrong ones."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from chargeloop import InputError
from charger_drivers.addresses import parse_endpoint
from charger_drivers.profiles import bundled_profiles, load_profile, traits
from emulator.cli.profiles import profiles
from stations.ratings import Ratings
from tests.charger_drivers.rig import FIRST, in_loop, limit, serving, variant

DOCS = Path(__file__).parents[2] / "docs"
MANUAL = (DOCS / "profiles.md").read_text(encoding="utf-8")
FORMAT = (DOCS / "profile-format.md").read_text(encoding="utf-8")
EXAMPLE = re.search(r"```toml\n(title = .*?)```", FORMAT, re.DOTALL)[1]


@in_loop
async def test_the_manuals_example_is_both_a_device_and_a_driver(tmp_path):
    (tmp_path / "acme.toml").write_text(EXAMPLE, encoding="utf-8")
    async with serving(str(tmp_path / "acme.toml")) as rig:
        driver = await rig.driver()
        assert await limit(driver, 10) == [True]
        assert (await driver.read(FIRST)).power_w[0] == 6900
        assert await (await rig.client()).read(108, 2) == [0x4240, 0x000F]  # low word first


def test_the_manual_lists_the_generic_map_as_it_is():
    listed = {
        name: int(address) for address, name in re.findall(r"^\| (\d+)[^|]*\| `(\w+)`", MANUAL, re.MULTILINE)
    }
    registers = load_profile("generic").registers
    assert listed == {each.name: each.address for each in registers if each.phase <= 1}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_a_profile_is_read_however_it_was_saved(tmp_path, encoding):
    path = tmp_path / "box.toml"
    path.write_bytes('extends = "keba-p30"\r\ntitle = "Größe"\r\n'.encode(encoding))
    profile = load_profile(str(path))
    assert (profile.name, profile.title, profile.unit) == ("box", "Größe", 255)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ("link.unti = 2", "link.unti: unknown key. Did you mean 'unit'?"),
        ("link.unit = 256", "link.unit: must be less than or equal to 255"),
        ("link = 5", "link: this must be a section"),
        ("link.functions = [3]", "registers.limit: link.functions has no function that can write it"),
        ("registers.x = { adress = 50 }", "registers.x.adress: unknown key. Did you mean 'address'?"),
        ("registers.x = { type = 'u16' }", "registers.x.address: this key is required"),
        ("registers.x = { address = 13 }", "registers.x: overlaps 'power' at 13"),
        ("registers.x = { address = 65535, type = 'u32' }", "runs past address 65535"),
        ("registers.x = { address = 50, value = 70000 }", "70000 does not fit type u16"),
        ("registers.x = { address = 50, type = 'ascii' }", "'words' gives the length"),
        ("registers.x = { address = 50, mirrors = 'y' }", "'y' must be a numeric register"),
        ("registers.power.quantity = 'power'", "Did you mean 'power_w'?"),
        ("registers.power.access = 'rw'", "'power_w' cannot be written"),
        ("registers.power.scale = 0", "registers.power.scale: must be greater"),
        ("registers.power.since = '1.2'", "need a register of the socket with a 'version'"),
        ("registers.status.codes = { A = 0 }", "none for status B1"),
        ("registers.status = false", "quantity 'status'"),
        ("registers.limit = false", "watchdog.fed_by: no writable register has quantity 'setpoint_a'"),
        ("control.step_a = 0.01", "'limit' cannot take 6.01 A"),
        ("control.pause = 'disable'", "control.pause: no writable register has quantity 'enabled'"),
        ("[link", "not valid TOML"),
    ],
)
def test_a_wrong_profile_is_refused_with_its_file_place_and_cause(tmp_path, changes, message):
    with pytest.raises(InputError, match=r"my-generic\.toml: .*" + re.escape(message)):
        load_profile(variant(tmp_path, "generic", changes))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'extends = "box.toml"', "in a circle"),
        (b"\ntitle = ", "not valid TOML"),
        (None, "cannot be read"),
    ],
)
def test_an_unusable_file_is_refused(tmp_path, content, message):
    if content:
        (tmp_path / "box.toml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        load_profile(str(tmp_path / "box.toml"))


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'alfen-ng9xx'"):
        load_profile("alfen-ng9")
    with pytest.raises(InputError, match="is a meter, not a charger"):
        load_profile("eastron-sdm630")


@given(st.sampled_from(bundled_profiles()), st.floats(allow_nan=True), st.floats(6, 80))
def test_a_limit_never_exceeds_the_wish_or_the_rating_and_survives_its_register(name, wanted_a, rating_a):
    profile = load_profile(name)
    limit_a = profile.limit_for(wanted_a, rating_a)
    assert limit_a == 0 or 6 <= limit_a <= min(wanted_a, rating_a) + 1e-5
    register = profile.setters["setpoint_a"]
    assert register.number(register.encode(limit_a)) == limit_a


def test_traits_follow_each_make():
    names = ["generic", "alfen-ng9xx", "abb-terra-ac", "webasto-unite", "heidelberg-energy-control"]
    found = traits([load_profile(name) for name in names], Ratings.uniform(5))
    assert found.step_a.tolist() == [0.1, 0.1, 0.1, 1, 0.1]
    assert found.resolution_kwh.tolist() == [1e-6, 0.001, 0.001, 0.1, 0.001]
    assert found.has_lifetime_meter.tolist() == [True, True, False, True, True]
    assert found.fallback_a.tolist() == [16, 6, 16, 16, 0]


def test_loading_a_profile_does_not_import_pymodbus():
    code = "import sys, charger_drivers.profiles as p; p.load_profile('generic'); print(*sys.modules)"
    assert "pymodbus" not in subprocess.check_output([sys.executable, "-c", code], text=True).split()


def test_the_command_lists_profiles_and_prints_maps_and_sources(capsys):
    profiles()
    chargers, meters = capsys.readouterr().out.split("\n\n")
    assert [line.split()[0] for line in chargers.splitlines()[1:]] == bundled_profiles()
    assert "eastron-sdm630" in meters
    for name in bundled_profiles():
        profiles(name)
    assert re.search(r"^1036 +input +2 +u32 +r +energy +0.1 kWh$", capsys.readouterr().out, re.MULTILINE)
    profiles("keba-p40", source=True)
    assert 'extends = "keba-p30"' in capsys.readouterr().out


def test_endpoints_are_parsed_or_refused():
    texts = ["127.0.0.1:5020", " localhost ", "[::1]:1502"]
    assert [*map(parse_endpoint, texts)] == [("127.0.0.1", 5020), ("localhost", 502), ("::1", 1502)]
    for text in ["", "5020", ":502", "localhost:0", "localhost:70000", "localhost:x", "tcp://localhost:502"]:
        with pytest.raises(InputError):
            parse_endpoint(text)
