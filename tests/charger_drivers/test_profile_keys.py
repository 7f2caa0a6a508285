"""Every key of a profile either acts or gets a warning."""

import re

import pytest

from chargeloop import InputError
from charger_drivers.profiles import bundled_profiles, load_profile, schema
from charger_drivers.profiles.idle_keys import idle_keys
from emulator.cli.profiles import profiles
from tests.charger_drivers.rig import FIRST, in_loop, limit, serving, variant
from tests.charger_drivers.test_profiles import FORMAT

VARIANT = "[variants.old]\nwhen = { register = 'signature', holds = [1, 2] }\n"
NO_WATCHDOG = "registers.watchdog = false\nwatchdog.timeout_s = 0\n"


def register(keys):
    return f"registers.x = {{ address = 50, {keys} }}"


@pytest.mark.parametrize(
    ("changes", "place"),
    [
        ("link = { one_table = true, functions = [3, 6] }", "link.one_table"),
        ("link.station_unit = 9", "link.station_unit"),
        ("link.other_units = [1]", "link.other_units"),
        ("link.readable.holding = [[60, 50]]", "link.readable"),
        ("link.readable.coil = [[0, 7]]", "link.readable"),
        ("registers.available = false\ncontrol.release_s = 10", "control.release_s"),
        ("registers.phases = false\ncontrol.switch_gap_s = 10", "control.switch_gap_s"),
        ("registers.current.phase = 1", "registers.current.phase"),
        ("control.keeps_settings = 'available'", "control.keeps_settings"),
        (
            "registers = { current = false, voltage = false }\ncontrol.absent_phases = 'missing'",
            "control.absent_phases",
        ),
        (NO_WATCHDOG + "watchdog.closes_connection = true", "watchdog.closes_connection"),
        (NO_WATCHDOG + "watchdog.recovers_on = 'setpoint'", "watchdog.recovers_on"),
        (NO_WATCHDOG + "registers.fallback = false\nwatchdog.fallback_a = 8", "watchdog.fallback_a"),
        ("watchdog.fed_by = ['any-request', 'setpoint_a']", "watchdog.fed_by"),
        ("watchdog = { fed_by = ['any-request'], shows_error = true }", "watchdog.shows_error"),
        ("registers.fallback = false\nwatchdog.shows_error = true", "watchdog.shows_error"),
        (register("type = 'ascii', words = 2, word_order = 'low-first'"), "registers.x.word_order"),
        (register("word_order = 'low-first'"), "registers.x.word_order"),
        (register("type = 'ascii', words = 2, scale = 10"), "registers.x.scale"),
        ("registers.status.scale = 10", "registers.status.scale"),
        (register("codes = { 1 = 5 }"), "registers.x.codes"),
        ("registers.plugged.codes = { 2 = 5 }", "registers.plugged.codes"),
        ("registers.plugged.codes = { 0 = 5, 1 = 5 }", "registers.plugged.codes"),
        ("registers.status.codes = { A = 9, A1 = 0, A2 = 6, B = 1, C = 2, F = 5 }", "registers.status.codes"),
        ("registers.status.mask = 0x3", "registers.status.mask"),
        ("registers.power.mask = 0x1_FFFF_FFFF", "registers.power.mask"),
        (register("mask = 0xFF"), "registers.x.mask"),
        ("registers.power.limited_bit = 1", "registers.power.limited_bit"),
        ("registers.power.saturates = true", "registers.power.saturates"),
        ("registers.power.unit = 'kW'", "registers.power.unit"),
        ("registers.power.accepts = [1]", "registers.power.accepts"),
        ("registers.power.needs = { signature = 1 }", "registers.power.needs"),
        (
            "registers.power.mirrors = 'signature'\nregisters.signature.type = 'u16'",
            "registers.power.mirrors",
        ),
        ("registers.power.overrules_status = true", "registers.power.overrules_status"),
        ("registers.phases.accepts = [1, 2, 3]", "registers.phases.accepts"),
        ("registers.available.accepts = [1]", "registers.available.accepts"),
        (register("access = 'rw', accepts = [[9, 1]]"), "registers.x.accepts"),
        (register("access = 'rw', otherwise = 'zero'"), "registers.x.otherwise"),
        (register("access = 'rw', accepts = [1], setup = 2"), "registers.x.setup"),
        (register("access = 'w', value = 1"), "registers.x.value"),
        (register("access = 'w', expect = [1, 2]"), "registers.x.expect"),
        (register("access = 'w', quantity = 'alive'"), "registers.x.quantity"),
        (register("expect = [2, 1]"), "registers.x.expect"),
        (register("read_back = false"), "registers.x.read_back"),
        (register("mirrors = 'signature', value = 1"), "registers.x.value"),
        (
            "link.station_unit = 9\n" + register("station = true, access = 'rw', setup = 1"),
            "registers.x.setup",
        ),
        ("registers.x = { address = [50, 51, 52], quantity = 'limit_a' }", "registers.x.address"),
        ("registers.signature.version = 'bytes'\n" + register("version = 'bytes'"), "registers.x.version"),
        (register("version = 'bytes', older = { below = '2' }"), "registers.x.older"),
        (
            register("version = 'bytes', older = { below = '2', word_order = 'low-first' }"),
            "registers.x.older.word_order",
        ),
        (
            VARIANT + "registers.power.saturates = true",
            "variants.old.registers.power.saturates",
        ),
    ],
)
def test_a_key_that_can_have_no_effect_loads_with_one_warning(tmp_path, changes, place):
    path = variant(tmp_path, "generic", changes)
    [warning] = load_profile(path).warnings
    assert warning.startswith(f"{path}: {place} ")


@pytest.mark.parametrize("name", bundled_profiles())
def test_no_bundled_profile_has_an_idle_key(name):
    assert idle_keys(load_profile(name)) == {}


def test_only_the_users_own_keys_are_warned_of_and_the_command_prints_them(tmp_path, capsys):
    assert (
        load_profile(
            variant(tmp_path, "keba-p30", "registers = { set_phases = false, product = false }")
        ).warnings
        == []
    )
    profiles(variant(tmp_path, "keba-p30", "registers.power.saturates = true"))
    assert re.fullmatch(
        r"Warning: .*registers\.power\.saturates has no effect as written: .*\n", capsys.readouterr().err
    )


def test_the_manual_names_every_key():
    models = schema.ChargerLinkSpec, schema.ControlSpec, schema.WatchdogSpec, schema.ChargerRegisterSpec
    keys = [field.alias or name for model in models for name, field in model.model_fields.items()]
    assert [
        key
        for key in [*keys, *schema.ChargerRegisterSpec.UNITS]
        if not re.search(rf"`(\w+\.)?{key}\b", FORMAT)
    ] == []


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ("control.zero_means = 'no-limit'", "control.zero_means: a zero that lifts the limit cannot pause"),
        ("link.max_read_words = 3", "registers.energy_fine: its 4 words are more than link.max_read_words"),
        ("link.parity = 'E'", "link.parity: must be 'none', 'even' or 'odd'"),
        ("watchdog.fallback_a = 'hold'", "registers.fallback: watchdog.fallback_a is 'hold'"),
        ("watchdog.fallback = 6", "Did you mean 'fallback_a'?"),
        ("watchdog.recovers_on = 'alive-enabled-setpoint'", "watchdog.recovers_on: no writable register"),
        (
            "registers.status.codes = { A = 0, B = 1, C = 2 }",
            "registers.status: 'codes' has none for status F",
        ),
        (register("table = 'coil'"), "it is read with function 1, which link.functions lacks"),
        (register("table = 'coil', quantity = 'power_w'"), "one bit cannot hold 'power_w'"),
        (register("table = 'discrete', access = 'rw'"), "cannot be written"),
        ("emulates = 'old'", "emulates: the profile has no variant 'old'"),
        (
            "variants.old.when = { register = 'y', holds = [1, 2] }",
            "variants.old.when.register: this must be",
        ),
        (
            VARIANT + "registers.power.scal = 1",
            "variants.old.registers.power.scal: unknown key. Did you mean 'scale'?",
        ),
    ],
)
def test_keys_that_contradict_each_other_are_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_profile(variant(tmp_path, "generic", changes))


@pytest.mark.parametrize(
    ("changes", "read", "words"),
    [
        ("registers.power.mask = 0xFF00", (12, 2), [0, 0x2B00]),  # 11,040 is 0x2B20
        ("registers.power.byte_order = 'low-first'", (12, 2), [0, 0x202B]),
        ("registers.power.value = 7", (12, 2), [0, 7]),
        (
            register("type = 'ascii', words = 2, value = 'abc', byte_order = 'low-first'"),
            (50, 2),
            [0x6261, 0x63],
        ),
        (register("quantity = 'current_a'"), (50, 1), [48]),
        ("link.readable.input = [[50, 51]]", (50, 2), [0, 0]),
        ("link.max_read_words = 4", (0, 4), [2, 160, 160, 3]),
        ("link.max_read_words = 4", (0, 5), 3),
    ],
)
@in_loop
async def test_a_key_shows_in_the_words(tmp_path, changes, read, words):
    async with serving(variant(tmp_path, "generic", changes)) as rig:
        assert (await (await rig.client()).read(*read), rig.profiles[0].warnings) == (words, [])


@in_loop
async def test_the_driver_keeps_to_the_longest_read(tmp_path):
    async with serving(variant(tmp_path, "generic", "link.max_read_words = 4")) as rig:
        assert (await (await rig.driver()).read(FIRST)).power_w[0] == 11_040
        assert {(each.count <= 4, each.exception) for each in rig.traffic} == {(True, None)}


@pytest.mark.parametrize(
    "keys", ["accepts = [0x55AA]", "codes = { 1 = 0x55AA }", "accepts = [[0x55AA, 0x55AB]]"]
)
@in_loop
async def test_a_heartbeat_can_have_a_value_of_its_own(tmp_path, keys):
    changes = "watchdog.fed_by = ['alive']\n" + register(f"access = 'w', quantity = 'alive', {keys}")
    async with serving(variant(tmp_path, "generic", changes)) as rig:
        client = await rig.client()
        assert (await client.write(50, 1), await client.write(50, 0x55AA)) == (3, None)
        assert rig.server.next_expiry_ms() == rig.now_ms + 60_000
        rig.traffic.clear()
        await limit(await rig.driver(), 10)
        assert [each.values for each in rig.traffic if each.address == 50] == [(0x55AA,)]


@pytest.mark.parametrize(
    ("otherwise", "reply", "amps"), [("refuse", 3, 13), ("zero", None, 0), ("highest", None, 13)]
)
@in_loop
async def test_a_setpoint_above_the_highest_is_not_taken(tmp_path, otherwise, reply, amps):
    changes = f"control.max_a = 13\nregisters.limit.otherwise = '{otherwise}'"
    async with serving(variant(tmp_path, "generic", changes)) as rig:
        client = await rig.client()
        assert await client.write(1, 130) is None
        assert (await client.write(1, 131), await client.read(1, 2)) == (reply, [10 * amps] * 2)


@in_loop
async def test_the_driver_knows_a_status_with_its_limited_bit_set(tmp_path):
    async with serving(variant(tmp_path, "generic", "registers.status.limited_bit = 0x100")) as rig:
        client = await rig.client()
        await client.write(1, 320)
        assert (await client.read(0), (await (await rig.driver()).read(FIRST)).state[0]) == ([0x102], 2)


@in_loop
async def test_coils_and_discrete_inputs_are_bits_on_the_wire(tmp_path):
    changes = "link.functions = [1, 2, 3, 6, 15, 4]\nlink.readable.coil = [[0, 9]]\n"
    changes += "registers.available = { table = 'coil', address = 8 }\n"
    changes += "registers.spare = { table = 'coil', address = 9, access = 'rw' }\n"
    changes += "registers.plugged.table = 'discrete'\nlink.readable.holding = [[4, 4]]"
    async with serving(variant(tmp_path, "generic", changes)) as rig:
        client = await rig.client()
        assert await client.ask(bytes.fromhex("01 0000 000a")) == bytes.fromhex("01 02 00 01")
        assert await client.ask(bytes.fromhex("02 001c 0001")) == bytes.fromhex("02 01 01")
        assert await client.ask(bytes.fromhex("0f 0008 0002 01 02")) == bytes.fromhex("0f 0008 0002")
        assert (await client.read(8, 2, function=1), rig.power_w()) == ([0, 1], 0)
        assert await client.ask(bytes.fromhex("0f 0008 0002 02 0200")) == 3
        driver = await rig.driver()
        assert ((await driver.set_available(FIRST, True))[0], rig.power_w()) == (True, 11_040)


@in_loop
async def test_a_make_with_no_meter_needs_no_measurements(tmp_path):
    gone = ("current", "power", "energy", "energy_fine", "charge_energy")
    async with serving(
        variant(tmp_path, "generic", "".join(f"registers.{name} = false\n" for name in gone))
    ) as rig:
        reading = await (await rig.driver()).read(FIRST)
        assert (reading.state[0], str(reading.energy_kwh[0]), rig.traits.has_meter[0]) == (2, "nan", False)
