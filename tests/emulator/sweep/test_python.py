"""`chargeloop.sweep`. Two cars want 10 kWh each at once, so that one port leaves half unmet."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import chargeloop
from tests.emulator.sweep.studies import read_runs


@pytest.fixture
def site(tmp_path):
    (tmp_path / "log.csv").write_text(
        "arrival,departure,energy_kwh\n" + "2026-01-05T10:00Z,2026-01-05T14:00Z,10\n" * 2
    )
    (tmp_path / "site.toml").write_text('ports = [{ count = 1 }]\nsessions.file = "log.csv"\n')
    return tmp_path / "site.toml"


@pytest.mark.slow
def test_a_sweep_gives_its_runs_and_its_answer_in_any_thread(site, tmp_path, capsys):
    arguments = {
        "require": "unmet<=1%",
        "set": {"costs.port_per_year": 8766},
        "out": tmp_path / "out",
        "jobs": 1,
    }
    with ThreadPoolExecutor(1) as thread:
        found = thread.submit(
            chargeloop.sweep, site, {"ports.0.count": np.arange(1, 4)}, **arguments
        ).result()
    assert found.best == {"ports.0.count": 2}
    table = found.runs[["ports.0.count", "unmet_kwh", "port_cost"]].to_numpy()
    assert table == pytest.approx(np.array([[1, 10, 4], [2, 0, 8], [3, 0, 12]]))
    assert str(found).startswith("Cheapest with at most 1% of the wanted energy unmet: 2 ports")
    assert len(read_runs(found.folder)) == 3 and capsys.readouterr().out == ""
    # The command's spelling names the same sweep, whose runs are done.
    assert chargeloop.sweep(site, "ports.0.count=1,2,3", **arguments | {"require": ()}).best is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": {"ports.0.count": 2}}, "give a list"),
        ({"vary": {"ports.0.count": []}}, "from 1 to 1,000 values"),
        ({"vary": {"ports.0.count": range(10**12)}}, "from 1 to 1,000 values"),
        ({"vary": {"ports.0.count": [1, 1]}}, "listed twice"),
        ({"seeds": 0}, "seeds: it must be a whole number"),
    ],
)
def test_bad_arguments_are_refused(site, tmp_path, arguments, message):
    with pytest.raises(chargeloop.InputError, match=message):
        chargeloop.sweep(site, out=tmp_path / "out", **arguments)
