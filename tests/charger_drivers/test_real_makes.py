"""The driver and `probe` against mocks that were written from the vendors' register tables."""

import pytest

from charger_drivers.errors import LinkError
from charger_drivers.interface import Reply
from tests.charger_drivers.mock_charger import FIRST, SILENCE, MockCharger, f32, look, text, u32
from tests.charger_drivers.rig import in_loop, limit, troubles, variant

NONE = 0xFFFFFFFF
CHARGING = ("C", 16, 11_040, 100)


def heidelberg(*lacking, **options):
    inputs = {4: [0x108, 7, 160, 160, 160, 250, 230, 230, 230, 1, 11_040, *u32(7000, 100_000)], 100: [16, 6]}
    mock = MockCharger(inputs=inputs, holding={257: [60_000, 4, 1], 261: [160, 0]}, **options)
    for address in lacking:
        (mock.holding if address > 200 else mock.inputs).pop(address)
    return mock


@pytest.fixture
def unpaced_heidelberg(tmp_path):
    """Spares `probe` the make's 100 ms between requests."""
    return variant(tmp_path, "heidelberg-energy-control", "link.request_gap_s = 0")


def bender(energies=(100_000, NONE, NONE), pilot=3, ocpp=6, errors=(0, 0)):
    """Firmware 5.12, which has no total energy or power."""
    status = {100: text("5.12"), 104: [ocpp, *[0] * 6, *errors], 122: pilot, 124: 0, 131: [6, 60]}
    meter = {200: u32(*energies, *[3680] * 3, *[16_000] * 3), 705: [0, 16], 1000: 16}
    return MockCharger(holding=status | meter)


def keba(product, milliwatts=0):
    values = dict.fromkeys((1006, 1008, 1010, 1012, 1036, 1040, 1042, 1044, 1550, 1552, 1600, 1602), 0)
    values |= {
        1000: 3,
        1004: 7,
        1016: product,
        1018: 0x030A3300,
        1020: milliwatts,
        1100: 16_000,
        1110: 16_000,
    }
    return MockCharger(holding={address: u32(value) for address, value in values.items()})


def amtron(layout=0x102):
    """Stuck in state 6 with no limit, until heartbeat, release and setpoint come in that order."""
    holding = {
        0: layout,
        256: 6,
        264: 11,
        770: f32(0),
        774: f32(16),
        780: 2,
        782: 1,
        3328: 0,
        3332: [0, 0, 0],
    }
    holding |= {1280: f32(*[0] * 3, *[230] * 3, *[0] * 4), 2818: f32(1.5), 3584: [200, 1, 0], 4096: f32(100)}
    mock, awaited = MockCharger(holding=holding), [(3328, [0x55AA]), (3333, None), (770, None)]

    def after_write(address, words):
        if awaited and awaited[0] in ((address, words), (address, None)):
            awaited.pop(0)
        if not awaited:
            released = mock.holding[3333]
            mock.holding.update({256: 5 if released else 2, 264: 28 if released else 11, 3584: 0, 3585: 0})

    mock.after_write = after_write
    return mock


def ev_eth(setpoint, energy, volts=230):
    inputs = {
        100: 67,
        105: [0x2E31, 0x3732, 0],
        108: [volts, 0] * 3 + [volts and 16, 0] * 3 + [48 * volts, 0],
    }
    return MockCharger(inputs=inputs, holding={528: setpoint} | energy, coils={400: 1, 468: 1})


def victron(tenths_a, powers_w):
    run = [0, 1, *powers_w, sum(powers_w), 2, 16, 16, tenths_a, 0, 0, 0, 0, *u32(10_000)]
    return MockCharger(holding={5000: 0xC025, 5007: u32(0x000121FF), 5009: run})


@pytest.mark.parametrize("refusal", [2, 3, 4, None], ids=["address", "value", "failure", "reset"])
@in_loop
async def test_a_block_across_a_missing_register_is_read_in_parts_which_are_remembered(refusal):
    async with heidelberg(9, refusal=refusal).listening() as mock:
        driver = await mock.driver("heidelberg-energy-control")
        assert await look(driver) == CHARGING
        refused = mock.refused
        assert (await look(driver), await limit(driver, 10), mock.refused) == (CHARGING, [True], refused)
        assert troubles(driver) == []


@in_loop
async def test_a_charger_that_allows_only_short_reads_is_read_in_parts():
    async with heidelberg(longest=2, refusal=3).listening() as mock:
        assert await look(await mock.driver("heidelberg-energy-control")) == CHARGING


@pytest.mark.parametrize(
    ("lacking", "name", "expected"),
    [
        ((14,), "power", ("C", 16, None, 100)),
        ((7,), "current_l2", ("C", None, 11_040, 100)),
        ((17, 18), "energy", ("C", 16, 11_040, 7)),  # Layout 1.0.4 counts only from power-on.
        ((257,), "watchdog", CHARGING),
        ((4,), "layout", CHARGING),
    ],
)
@pytest.mark.parametrize("refusal", [2, None])
@in_loop
async def test_a_missing_value_is_named_and_is_not_taken_for_zero(
    lacking, name, expected, refusal, unpaced_heidelberg
):
    async with heidelberg(*lacking, refusal=refusal).listening() as mock:
        driver = await mock.driver("heidelberg-energy-control")
        mock.now_ms += 1000
        assert (await look(driver), await limit(driver, 10)) == (expected, [True])
        notices = [each for each in troubles(driver) if "charge_energy" not in each.detail]
        assert [(each.kind, each.detail.split()[0]) for each in notices] == [("register-refused", name)]
        found = await mock.probe(unpaced_heidelberg)
        assert (found.missing, f"{name} ({lacking[0]})" in found.warnings[0]) == ((name,), True)


@in_loop
async def test_a_charger_that_hides_its_fallback_current_may_fall_back_to_its_rating():
    async with heidelberg(262).listening() as mock:
        await mock.driver("heidelberg-energy-control")
        assert mock.traits.fallback_a[0] == 16


@in_loop
async def test_a_counter_that_goes_missing_is_not_replaced_by_another_and_is_found_when_it_returns():
    async with heidelberg().listening() as mock:
        driver = await mock.driver("heidelberg-energy-control")
        await look(driver)
        word = mock.inputs.pop(17)
        assert await look(driver) == ("C", 16, 11_040, None)
        mock.inputs[17] = word
        mock.now_ms += 120_000
        assert await look(driver) == CHARGING


@in_loop
async def test_a_device_with_no_status_is_not_written_to_and_nothing_is_held_against_it(unpaced_heidelberg):
    async with heidelberg().listening() as mock:
        inputs, mock.inputs = mock.inputs, {}
        driver = await mock.driver("heidelberg-energy-control")
        mock.now_ms += 5000
        assert (await limit(driver, 10), mock.writes) == ([False], [])
        assert "reading 5×1 got exception 2" in driver.last_error(0)
        with pytest.raises(LinkError, match="does not answer as"):
            await mock.probe(unpaced_heidelberg)
        mock.inputs = inputs
        mock.now_ms += 5000
        assert (await look(driver), troubles(driver)) == (CHARGING, [])


@pytest.mark.parametrize(("unit", "name"), [(1, "heidelberg-energy-control"), (255, "amperfied-connect")])
@in_loop
async def test_probe_recognises_a_relative_that_lacks_registers(unit, name):
    async with heidelberg(14, unit=unit).listening() as mock:
        found = await mock.probe()
        assert (found.profile, found.currents_a, found.energy_kwh) == (name, [16] * 3, 100)


@in_loop
async def test_probe_takes_no_device_for_a_make_of_which_it_has_only_the_status():
    async with MockCharger(inputs={21316: 3}).listening() as mock:
        with pytest.raises(LinkError, match="none of the bundled profiles"):
            await mock.probe()


@in_loop
async def test_a_locked_heidelberg_says_so_and_one_that_hides_its_lock_can_still_be_unlocked():
    async with heidelberg().listening() as mock:
        mock.inputs[5], mock.holding[259] = 10, 0
        driver = await mock.driver("heidelberg-energy-control")
        assert (await look(driver))[0] == "F"
        assert "locked or set to unavailable, as register remote_lock (259) shows" in driver.last_error(0)
        answer = mock.answer
        mock.answer = lambda pdu: b"\x83\x02" if pdu[:3] == b"\x03\x01\x03" else answer(pdu)
        await look(driver)
        assert ((await driver.set_available(FIRST, True))[0], mock.holding[259]) == (True, 1)


@pytest.mark.parametrize(
    ("energies", "expected_kwh"),
    [
        ((11_040, NONE, NONE), 11.04),
        ((3680, 3680, 3680), 11.04),
        ((3680, 0, 0), 3.68),
        ((3680, NONE, 3680), None),
    ],
)
@in_loop
async def test_an_old_benders_l1_energy_is_the_total_only_if_the_other_phases_have_no_value(
    energies, expected_kwh
):
    async with bender(energies).listening() as mock:
        assert await look(await mock.driver("mennekes-bender")) == ("C", 16, 11_040, expected_kwh)


@pytest.mark.parametrize(
    ("pilot", "ocpp", "errors", "state"),
    [
        (2, 4, (0, 0), "F"),
        (1, 4, (0x4100, 0), "F"),
        (2, 7, (0x2000, 0), "F"),  # bit 5, the RCD
        (2, 3, (0, 0), "F"),
        (2, 7, (0, 0), "B"),
        (3, 6, (0x8000, 0), "C"),  # bit 7 says only that the back office is offline
    ],
)
@in_loop
async def test_a_benders_pilot_does_not_hide_its_fault(pilot, ocpp, errors, state):
    async with bender(pilot=pilot, ocpp=ocpp, errors=errors).listening() as mock:
        assert (await look(await mock.driver("mennekes-bender")))[0] == state


@pytest.mark.parametrize(
    ("product", "milliwatts", "expected"),
    [(312200, 0, ("C", None, None, None)), (304111, 0, ("C", 0, 0, 0)), (312200, 5000, ("C", 0, 5, 0))],
)
@in_loop
async def test_a_kebas_product_code_says_that_it_has_no_meter_unless_it_measures(
    product, milliwatts, expected
):
    async with keba(product, milliwatts).listening() as mock:
        assert await look(await mock.driver("keba-p30")) == expected
        found = await mock.probe()
        assert mock.traits.has_meter[0] == found.has_meter == (None not in expected)
        assert any("has no meter" in each for each in found.warnings) == (None in expected)


@pytest.mark.parametrize(("amps", "state"), [(10, "C"), (0, "B")])
@in_loop
async def test_an_amtron_is_brought_out_of_its_error_and_is_never_sent_a_zero(amps, state):
    async with amtron().listening() as mock:
        driver = await mock.driver("mennekes-amtron-compact")
        assert (await look(driver))[0] == "F"
        assert "watchdog has expired" in driver.last_error(0)
        assert (await limit(driver, amps), (await look(driver))[0]) == ([True], state)
        assert await limit(driver, 0) == await limit(driver, 8) == [True]
        assert (16, 770, f32(0)) not in mock.writes
        assert mock.writes.index((6, 3333, [1])) > [each[1] for each in mock.writes].index(770)


@in_loop
async def test_an_amtron_that_holds_a_zero_is_read_as_offering_its_most_and_an_old_one_counts_per_charge():
    async with amtron(layout=0x101).listening() as mock:
        mock.holding.update({256: 5, 3333: 1, 3584: 0, 3585: 0})
        reading = await (await mock.driver("mennekes-amtron-compact")).read(FIRST)
        assert (reading.limit_a[0], reading.energy_kwh[0], mock.traits.has_lifetime_meter[0]) == (
            32,
            1.5,
            False,
        )
        assert mock.traits.resolution_kwh[0] == 0.01


@pytest.mark.parametrize(
    ("setpoint", "energy", "ten_amps"),
    [(16, {904: [0x86A0, 1]}, 10), (160, {904: 5, 2980: [0x86A0, 1, 0, 0]}, 100)],
)
@in_loop
async def test_an_ev_eth_is_told_from_a_wallbe_and_is_paused_with_a_coil(setpoint, energy, ten_amps):
    async with ev_eth(setpoint, energy).listening() as mock:
        driver = await mock.driver("phoenix-ev-eth")
        assert (await look(driver), await limit(driver, 10), await limit(driver, 0)) == (
            CHARGING,
            [True],
            [True],
        )
        assert mock.writes == [(5, 468, [0]), (6, 528, [ten_amps]), (5, 400, [1]), (5, 400, [0])]
        found = await mock.probe()
        assert (found.profile, found.firmware, found.has_watchdog) == ("phoenix-ev-eth", "1.27.0", False)


@in_loop
async def test_an_ev_eth_with_no_voltage_has_no_meter():
    async with ev_eth(16, {904: [0, 0]}, volts=0).listening() as mock:
        assert await look(await mock.driver("phoenix-ev-eth")) == ("C", None, None, None)


@pytest.mark.parametrize("declared_phases", [1, 3])
@in_loop
async def test_a_one_phase_peblar_refuses_its_other_phases(declared_phases):
    inputs = {
        30000: u32(0, 100_000, 0, 0, 3680),
        30014: u32(3680, 230),
        30022: u32(16_000),
        30074: [0x312E, 0x3600, *[0] * 10],
    }
    inputs |= {30092: [1, 0], 30100: [0] * 10 + [67, 1, 16, *u32(16_000)]}
    async with MockCharger(inputs=inputs, holding={40000: [*u32(16_000), 0]}).listening() as mock:
        driver = await mock.driver("peblar", phases=declared_phases)
        assert await look(driver) == ("C", 16, 3680, 100)
        assert (await driver.read(FIRST)).line_a.tolist() == [[16, 0, 0]]
        assert (len(troubles(driver)), mock.traits.switches_phases[0]) == (0, False)
        found = await mock.probe()
        assert (found.profile, found.currents_a[0], found.warnings) == ("peblar", 16, [])


@pytest.mark.parametrize(
    ("tenths_a", "powers_w", "lines_a", "phases"),
    [
        (480, [3680] * 3, [16, 16, 16], 3),
        (160, [3680] * 3, [16, 16, 16], 3),  # the most loaded phase in place of the sum
        (160, [3680, 0, 0], [16, 0, 0], 1),
        (0, [0, 0, 0], [0, 0, 0], 0),
    ],
)
@in_loop
async def test_a_single_current_is_shared_out_by_the_power_of_each_phase(tenths_a, powers_w, lines_a, phases):
    async with victron(tenths_a, powers_w).listening() as mock:
        reading = await (await mock.driver("victron-evcs")).read(FIRST)
        assert (reading.line_a[0].tolist(), reading.phases[0]) == (pytest.approx(lines_a), phases)
        assert (await mock.probe()).firmware == "1.21.0"


@pytest.mark.parametrize(("newer", "switch", "on", "off"), [({337: 0}, 337, 2, 1), ({}, 200, 1, 0)])
@in_loop
async def test_a_go_e_is_written_with_function_16_and_paused_through_the_register_that_it_has(
    newer, switch, on, off
):
    meter = [2, 32, 0, 0, 0, *text("55.0"), 0, *u32(*[230] * 3, *[160] * 3, 1_104_000)]
    async with MockCharger(holding={100: meter, 128: u32(1000), 200: 1, 299: 16} | newer).listening() as mock:
        driver = await mock.driver("go-e")
        assert (await look(driver), await limit(driver, 10), await limit(driver, 0)) == (
            CHARGING,
            [True],
            [True],
        )
        assert mock.writes == [(16, 299, [10]), (16, switch, [on]), (16, switch, [off])]


@in_loop
async def test_probe_finds_a_sungrow_behind_its_dongle():
    run = [0x86A0, 1, *[2300, 160] * 3, 11_040, 0, 0, 0, 600, 0, 1, 0, 0, 3, 0, 0, 0, 0, 160]
    mock = MockCharger(inputs={21269: 0, 21299: run}, holding={21202: [160, 0], 21210: [1, 0]}, unit=3)
    async with mock.listening():
        found = await mock.probe()
        assert (found.profile, found.address.unit, found.energy_kwh, found.power_w) == (
            "sungrow",
            3,
            100,
            11_040,
        )


@pytest.mark.parametrize(("address", "expected"), [(4, CHARGING), (14, ("C", 16, None, 100))])
@in_loop
async def test_a_charger_that_stays_silent_at_a_register_that_it_lacks_is_read_without_it(address, expected):
    async with heidelberg(address, refusal=SILENCE).listening() as mock:
        driver = await mock.driver("heidelberg-energy-control", timeout_s=0.1)
        # A starved machine may miss a good reply too, and that is made up for within two minutes.
        for _ in range(5):
            mock.now_ms += 120_000
            if (await driver.read(FIRST)).reply[0] == Reply.ANSWERED and await look(driver) == expected:
                return
        pytest.fail(driver.last_error(0))


@pytest.mark.parametrize(("volts", "expected"), [(0, ("C", None, None, None)), (2300, ("C", 0, 0, 0))])
@in_loop
async def test_a_charger_with_a_per_charge_counter_has_no_meter_if_it_shows_no_voltage(volts, expected):
    words = u32(0, 0, 0x01080000, 16_000, 0, 0x111, 0x400, 16_000, 0, 0, 0, *[volts] * 3, 0, 0)
    async with MockCharger(holding={0x4000: words}).listening() as mock:
        driver = await mock.driver("abb-terra-ac")
        assert [await look(driver) for _ in range(3)][-1] == expected


@in_loop
async def test_a_faulted_keba_is_not_taken_to_ignore_its_pause():
    async with keba(304111, 0).listening() as mock:
        mock.holding[1001], mock.holding[1007], mock.holding[5014] = 4, 1, 1
        assert await limit(await mock.driver("keba-p30"), 0) == [True]
