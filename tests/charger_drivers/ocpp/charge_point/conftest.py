from contextlib import ExitStack

import pytest

from chargeloop import serve
from charger_drivers.ocpp.charge_point import charge_points
from emulator.engine import ocpp_charge_points
from tests.charger_drivers.ocpp.charge_point.back_office import NOW, PATIENCE_S, BackOffice


@pytest.fixture(autouse=True)
def patience(monkeypatch):
    """On a busy machine a central system may take long to answer."""
    monkeypatch.setattr(ocpp_charge_points, "SETTLE_S", PATIENCE_S)
    monkeypatch.setattr(charge_points, "CLOSING_ANSWER_S", PATIENCE_S)


@pytest.fixture
def office():
    """A central system. A test that expects invalid messages takes them out of `invalid`."""
    office = BackOffice()
    yield office
    office.close()
    assert not office.invalid


@pytest.fixture
def connect(office, patience):
    """Start 32 A charge points at noon on a Wednesday, on a clock that the test moves, and let them boot."""
    with ExitStack() as stack:

        def start(changes=(), *, faults=(), ocpp=office.url, **options):
            keys = {"start": NOW, "ports.0.amps": 32, "ports.0.meter_kwh": 5, **dict(changes)}
            keys["faults"] = [{"kind": kind, "at": "0s"} for kind in faults]
            return stack.enter_context(serve(ocpp=ocpp, set=keys, **options))

        yield start
