"""When two spellings are one name."""

import pytest

from tests.scenarios.readers.files import doubts, named, sessions
from tests.scenarios.readers.sessions.test_layouts import rows


def vehicles(folder, *names):
    return sessions(folder, rows("kWh,vehicle", *(f"{5 + n % 2},{name}" for n, name in enumerate(names))))


@pytest.mark.parametrize(
    ("written", "booked"),
    [
        (["Zo\u00eb", "Zoe\u0308"], ["Zo\u00eb", "Zo\u00eb"]),
        (["700.0", "700", "700.00"], ["700", "700", "700"]),
        (["1.0", "1.1"], ["1.0", "1.1"]),
        (["Sconosciuto", "41", "UNKNOWN"], [None, "41", None]),
    ],
)
def test_spellings_of_one_name_are_joined(tmp_path, written, booked):
    log = vehicles(tmp_path, *written)
    assert (named(log.vehicle), doubts(log)) == (booked, {})


@pytest.mark.parametrize("names", [("Van 1", "van 1"), ("AB 12", "AB12"), ("007", "7"), ("a\u200bb", "ab")])
def test_names_that_differ_only_in_case_or_spacing_stay_apart_with_a_warning(tmp_path, names):
    log = vehicles(tmp_path, *names)
    assert (log.vehicle.names, "differ only in" in doubts(log)["names"]) == (names, True)


def test_an_id_that_a_spreadsheet_has_rounded_is_doubted(tmp_path):
    assert "'4.41235E+15'" in doubts(vehicles(tmp_path, "4.41235E+15", "B"))["names"]


def test_each_half_of_a_ports_name_is_joined_by_itself(tmp_path):
    log = sessions(tmp_path, rows("kWh,Station,Connector", "5,30.0,1", "3,30,1.0", "4,,2", "2,31,"))
    assert named(log.port) == ["30/1", "30/1", None, "31"]
