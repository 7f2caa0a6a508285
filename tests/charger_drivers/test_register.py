"""A scaled number becomes words and back, up to and past the ends of its type."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from charger_drivers.profiles.register import ChargerRegister
from charger_drivers.profiles.schema import ChargerRegisterSpec
from charger_drivers.registers.register import reverse_words


def register(kind, quantity, **keys):
    return ChargerRegister("value", ChargerRegisterSpec(address=0, type=kind, quantity=quantity, **keys), 0)


@pytest.mark.parametrize(
    ("kind", "quantity", "value", "expected"),
    [
        ("u16", "power_w", 65_534.4, "fffe"),
        ("u16", "power_w", 65_534.6, "ffff"),
        ("u16", "power_w", 65_535.6, "ffff"),
        ("u16", "power_w", -0.6, "0000"),
        ("i16", "power_w", -32_768.6, "8000"),
        ("i16", "power_w", -1.6, "fffe"),
        ("u16", "energy_kwh", 9.9, "0009"),
        ("u16", "energy_kwh", 65_537, "0001"),
        ("u64", "power_w", 2.0**64, "ffffffffffffffff"),
        ("f32", "power_w", 230, "43660000"),
        ("f32", "power_w", math.nan, "ffffffff"),
        ("u32", "power_w", math.nan, "ffffffff"),
    ],
)
def test_a_measurement_rounds_and_saturates_and_a_counter_rounds_down_and_wraps(
    kind, quantity, value, expected
):
    assert register(kind, quantity).encode(value).hex() == expected


@given(
    st.sampled_from(["u16", "i16", "u32", "i32", "u64", "i64", "f32", "f64"]),
    st.sampled_from(["power_w", "energy_kwh", "limit_a"]),
    st.sampled_from([1.0, 0.1, 0.001, 10.0]),
    st.floats(-1e22, 1e22) | st.floats(-7e4, 7e4),
)
def test_word_order_changes_only_the_order_of_the_words(kind, quantity, scale, value):
    high, low = (
        register(kind, quantity, scale=scale, word_order=order) for order in ("high-first", "low-first")
    )
    data = high.encode(value)
    assert low.encode(value) == reverse_words(data)
    assert repr(low.number(reverse_words(data))) == repr(high.number(data))
