import pytest

from charger_drivers.addresses import is_loopback


@pytest.mark.parametrize(
    "place", ["127.0.0.1:502", "127.8.0.1", "[::1]:502", "LocalHost:80", "ws://localhost/a"]
)
def test_each_spelling_of_this_machine_is_loopback(place):
    assert is_loopback(place)


@pytest.mark.parametrize(
    "place", ["0.0.0.0:502", "lab-pc:502", "http://localhost.example", "null", "[::1", ""]
)
def test_a_host_name_or_anything_unreadable_is_not(place):
    assert not is_loopback(place)
