"""A logger at a site with a real battery, whose meter is reversed or silent for a time.

The building takes 4 kW. For six minutes the roof gives 16 kW, and the battery takes the rest. From minute 7
to 13 a car charges, and the battery gives it 11.04 kW.
"""

from asyncio import sleep

import pytest
from pytest import approx

from emulator.engine.battery_sign import BatterySign, Powers
from tests.emulator.engine.unsteady_host import CAR_KW, Charger, GridMeter, Host

SUNNY, CHARGING, END_S = (0, 360), (420, 780), 840
# The kW of each flow in these two spans, and otherwise.
KW = {"grid": (0, 4, 4), "solar": (16, 0, 0), "storage": (-12, CAR_KW, 0)}
STORED_KWH, CAR_KWH = 1.2, CAR_KW / 10
CARS_SHARE = CAR_KW / (CAR_KW + 4)


class Meter(GridMeter):
    """An SDM630 on one of the flows. With a `sign` of -1 it is wired the other way round."""

    def __init__(self, measures, sign=1, **keys):
        self.keys = {"name": measures, "measures": measures, "profile": "eastron-sdm630", **keys}
        self._kw = [sign * kw for kw in KW[measures]]

    def advance(self, s):
        seconds = [max(min(ends, s) - begins, 0) for begins, ends in (SUNNY, CHARGING)]
        wh = [kw * each / 3.6 for kw, each in zip(self._kw, [*seconds, s - sum(seconds)], strict=True)]
        self.wh, self.export_wh = (sum(max(sign * each, 0) for each in wh) for sign in (1, -1))
        self.watts = 1000 * self._kw[0 if s < SUNNY[1] else 1 if CHARGING[0] <= s < CHARGING[1] else 2]


def log(monkeypatch, tmp_path, battery, *, roof_meter, silent_s=(END_S, END_S), killed=False):
    meters = [Meter("grid"), battery, *[Meter("solar")] * roof_meter]
    keys = {"carbon": {"g_per_kwh": 400}, "storage": {"capacity_kwh": 20, "max_kw": 15, "efficiency": 0.81}}
    host = Host(monkeypatch, tmp_path / "out", [Charger([CHARGING])], meters=meters, **keys)

    async def script():
        await sleep(silent_s[0])
        if killed:
            await host.kill()
            host.sleep(silent_s[1] - silent_s[0])
            await host.start()
        else:
            host.silent.add(battery)
            await sleep(silent_s[1] - silent_s[0])
            host.silent.clear()
        await sleep(END_S - silent_s[1])

    return host.play(script).summary, host.warnings


def assert_books_are_right(summary, roof_meter, cars_kwh=CARS_SHARE * CAR_KWH):
    """The car gets `cars_kwh` from the battery. Of all that the battery gives, only what it stored is sun."""
    unseen_kwh = 0.4 * (not roof_meter)  # the sun that the building takes
    sun_kwh = cars_kwh * 0.81 * STORED_KWH / CAR_KWH
    expected = {
        "solar_generated_kwh": 1.6 - unseen_kwh,
        "building_kwh": 4 * END_S / 3600 - unseen_kwh,
        "storage_in_kwh": STORED_KWH,
        "storage_out_kwh": CAR_KWH,
        "energy_kwh": CAR_KWH,
        "from_storage_kwh": cars_kwh,
        "solar_kwh": sun_kwh,
        "co2_kg": 0.4 * (CAR_KWH - sun_kwh),
        "grid_export_kwh": 0,
    }
    assert {key: summary[key] for key in expected} == approx(expected, abs=0.04)


@pytest.fixture
def as_load(tmp_path):
    (path := tmp_path / "as-load.toml").write_text('extends = "eastron-sdm630"\nmeter.positive = "export"\n')
    return lambda: Meter("storage", -1, profile=str(path))


@pytest.mark.parametrize("roof_meter", [False, True])
def test_a_meter_that_is_declared_as_wired_like_a_loads(monkeypatch, tmp_path, as_load, roof_meter):
    assert_books_are_right(log(monkeypatch, tmp_path, as_load(), roof_meter=roof_meter)[0], roof_meter)


@pytest.mark.parametrize("roof_meter", [False, True])
@pytest.mark.parametrize("is_reversed", [False, True])
@pytest.mark.parametrize(
    ("silent_s", "killed"), [((60, 300), False), ((480, 720), False), ((480, 720), True)]
)
def test_a_gap_is_closed_from_its_counters(
    monkeypatch, tmp_path, as_load, roof_meter, is_reversed, silent_s, killed
):
    battery = as_load() if is_reversed else Meter("storage")
    summary, warnings = log(
        monkeypatch, tmp_path, battery, roof_meter=roof_meter, silent_s=silent_s, killed=killed
    )
    # While only its meter is silent, the car gets what the grid cannot have given: 7.04 kW for 230 s.
    unread_kwh = (CARS_SHARE * CAR_KW - 7.04) * 230 / 3600 * (silent_s[0] > CHARGING[0] and not killed)
    assert_books_are_right(summary, roof_meter, CARS_SHARE * CAR_KWH - unread_kwh)
    assert not any("other way round" in each for each in warnings)


@pytest.mark.parametrize("roof_meter", [False, True])
def test_what_it_gives_through_a_meter_that_is_reversed_by_mistake_is_not_sunshine(
    monkeypatch, tmp_path, roof_meter
):
    summary, warnings = log(monkeypatch, tmp_path, Meter("storage", -1), roof_meter=roof_meter)
    # Its charging passed for a discharge, so it is not known to hold any sun.
    assert [summary[key] for key in ("solar_kwh", "co2_kg")] == approx([0, 0.4 * CAR_KWH], abs=0.02)
    assert summary["from_storage_kwh"] == approx(CARS_SHARE * CAR_KWH, abs=0.04)
    assert any('Give its profile positive = "export"' in each for each in warnings)


@pytest.mark.parametrize(
    ("steps", "is_reversed"),
    [
        ([(7, 0, 0, -7)], True),
        (
            [(7, 0, 0, 7), (0, 0, 0, 0), (4, 0, 0, -4)],
            False,
        ),  # after two that it followed, a cloud has passed
        ([(7, 0, 14, -7)], False),  # the roof's meter shows the sun
        ([(7, 14, 0, -7)], False),  # it is charged from the grid
        ([(0.5, 0, 0, -0.5)], False),
    ],
)
def test_which_changes_show_a_reversed_meter(steps, is_reversed):
    sign = BatterySign()
    for second, powers in enumerate([(0, 0, 0, 0), *steps]):
        sign.note(Powers(1000 * second, *powers))
    assert sign.is_reversed == is_reversed
