"""`report` with a period, groups and contracts on the ledgers of runs and loggers."""

import shutil
from contextlib import closing
from itertools import pairwise
from pathlib import Path

import pytest
from pytest import approx

from chargeloop import open_run, run
from emulator.accounting.ledger import Ledger
from tests.emulator.accounting.test_ledger_formats import LEDGERS
from tests.emulator.accounting.test_year_report import CONTRACTS, TABLES, report

AMOUNTS = ["energy_kwh", "co2_kg", "solar_kwh", "co2_market_kg"]
HOUR_MS = 3_600_000


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("version", "kg"), [(1, 36 * 0.7), (2, 12 * 0.7)])
def test_a_contract_covers_grid_energy_and_not_the_roof_s_in_a_ledger_of_any_format(version, kg):
    # The cars take 48 kWh, of which the roof gives half in the second ledger.
    Path("out").mkdir()
    shutil.copy(LEDGERS / f"format-{version}.sqlite", "out/run.sqlite")
    Path("contracts.csv").write_text(CONTRACTS + "Wind,2020-01-01,2030-12-31,12,0")
    results = report("out", contracts="contracts.csv", residual_carbon=700, group_by="port")
    assert results.summary["co2_market_kg"] == approx(kg)
    for name in (*TABLES, "groups", "contracts"):
        assert results.table(name)["co2_market_kg"].sum() == approx(kg), name


def test_the_days_of_a_run_with_a_roof_add_up_for_every_vehicle():
    changes = {"start": "2026-06-29T00:00:00", "duration": "4d", "solar.g_per_kwh": 40}
    whole = run("office", out="out", set=changes, report=False)
    days, vehicles = whole.table("days").set_index("day"), whole.table("vehicles").set_index("vehicle")
    Path("contracts.csv").write_text(CONTRACTS + "Wind,2026-06-30,2026-07-01,10,0")
    flags = {"contracts": "contracts.csv", "residual_carbon": 700}
    noons = [
        "2026-06-29T00:00",
        "2026-06-30T11:00",
        "2026-07-01T00:00",
        "2026-07-01T12:00",
        "2026-07-03T00:00",
    ]
    parts = []
    for first, last in pairwise(noons):
        results = report("out", from_=first, to=last, **flags)
        parts.append(results.table("vehicles").set_index("vehicle")[["sessions", *AMOUNTS]])
        assert parts[-1][AMOUNTS].sum().tolist() == approx(results.table("load")[AMOUNTS].sum().tolist())
        assert parts[-1].min(axis=None) > -1e-9
    total = sum(part.reindex(vehicles.index, fill_value=0) for part in parts)
    assert total.to_numpy()[:, :4] == approx(vehicles[["sessions", *AMOUNTS[:3]]].to_numpy(), abs=1e-6)
    grid_kwh, solar_kwh = (days["energy_kwh"] - days["solar_kwh"]).sum(), days["solar_kwh"].sum()
    assert total["co2_market_kg"].sum() == approx((grid_kwh - 10) * 0.7 + solar_kwh * 0.04)


def logger(with_readings):
    """Two cars stay from 22:00 to 02:00. One takes its 8 kWh before midnight and the other its 6 after.

    The first port also draws 0.4 kWh with no car, in the two hours before they come.
    """
    start_ms = (20_103 * 24 + 20) * HOUR_MS  # 2025-01-15 20:00 UTC
    edges_ms = [start_ms + hours * HOUR_MS for hours in (0, 2, 4, 6)]
    meta = {
        "kind": "run",
        "name": "logger",
        "status": "running",
        "start_ms": start_ms,
        "reached_ms": edges_ms[-1],
    }
    Path("out").mkdir()

    def amounts(*kwh):
        return {"energy_kwh": kwh, "co2_kg": [each / 2 for each in kwh]}

    with closing(Ledger.create(Path("out"), meta)) as ledger:
        ledger.insert("vehicle_rows", {"id": [1, 2], "name": ["early", "late"]})
        ledger.insert(
            "port_rows",
            {"id": [0, 1], "name": ["A", "B"], "sessions": 1, "standby_kwh": [0.4, 0], **amounts(8.4, 6)},
        )
        stays = {
            "id": [1, 2],
            "vehicle": [1, 2],
            "port": [0, 1],
            "start_ms": edges_ms[1],
            "end_ms": edges_ms[3],
        }
        ledger.insert("session_rows", stays | amounts(8, 6))
        ledger.insert(
            "vehicle_month_rows",
            {"month": "2025-01", "vehicle": [0, 1, 2], "sessions": [0, 1, 1], **amounts(0.4, 8, 6)},
        )
        ledger.insert(
            "load_rows",
            {
                "start_ms": edges_ms[:-1],
                "end_ms": edges_ms[1:],
                "peak_kw": 4,
                "g_per_kwh": 500,
                **amounts(0.4, 8, 6),
            },
        )
        for at_ms, meters in zip(
            edges_ms[1:] * with_readings, ([100, 50], [108, 50], [108, 56]), strict=False
        ):
            ledger.insert(
                "reading_rows",
                {"time_ms": at_ms, "port": [0, 1], "state": "C", "meter_kwh": meters, "doubtful": 0},
            )
        ledger.commit()


def test_a_logger_s_readings_divide_stays_that_cross_a_bound_together():
    logger(with_readings=True)
    vehicles = report("out", to="2025-01-15").table("vehicles").set_index("vehicle")["energy_kwh"]
    # When the standby flowed is not known, so a little of it is taken for the cars'.
    assert vehicles.to_dict() == approx({"early": 8, "late": 0, "unknown": 0.4}, abs=0.2)
    assert vehicles.sum() == approx(8.4)


def test_a_period_that_is_over_is_complete_and_exact_although_the_logger_goes_on():
    logger(with_readings=False)
    summary = report("out", to="2025-01-15").summary
    assert (summary["status"], summary["energy_kwh"], summary["co2_kg"]) == (
        "complete",
        approx(8.4),
        approx(4.2),
    )
    summary = report("out", from_="2025-01-16").summary
    assert (summary["status"], summary["energy_kwh"], summary["sessions"]) == ("running", approx(6), 0)
    assert open_run("out/run.sqlite").summary["energy_kwh"] == approx(14.4)
