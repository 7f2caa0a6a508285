import pytest

from benchmarks.gauntlet import run_gauntlet, score
from scenarios.fault_kinds import FAULT_KINDS
from scenarios.loader import load_scenario

KINDS = {name for name, kind in FAULT_KINDS.items() if kind.group in ("charger", "meter", "car", "wire")}


def test_the_gauntlet_has_every_fault_that_a_modbus_charger_can_show():
    assert {fault.kind for fault in load_scenario("gauntlet").scenario.faults} == KINDS


@pytest.mark.slow
def test_the_control_unit_and_the_ledger_get_through_the_gauntlet(tmp_path):
    truth = run_gauntlet(1, tmp_path)
    result = score(truth)
    assert abs(result.total_error_percent) < 0.5
    assert result.unfaulted_sessions > 30
    assert result.unfaulted_off_resolution == result.wrong_but_unmarked == result.unprovoked_excesses == 0
    # One reading to notice, and the car's reaction.
    assert result.longest_excess_s <= 62
    assert set(truth.results.table("events")["kind"]) >= KINDS
