"""The bundled gauntlet over Modbus, with the ledger compared with the emulator's ground truth.

Run `python -m benchmarks.gauntlet`.
"""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.ground_truth import Truth, run_with_truth
from emulator.setup.options import Options
from scenarios.fault_kinds import FAULT_KINDS

# Faults after which a car or a charger does something other than it was told.
DISOBEDIENT = (
    "reboot",
    "setpoint-ignored",
    "setpoint-expires",
    "car-overdraw",
    "phase-switch-ignored",
    "car-single-phase",
)


class Score(NamedTuple):
    """How one run's ledger and site load compare with the truth. docs/faults.md has the results."""

    sessions: int
    estimated: int
    total_error_percent: float
    unfaulted_sessions: int
    unfaulted_off_resolution: int
    wrong_but_unmarked: int
    longest_excess_s: float
    unprovoked_excesses: int


def run_gauntlet(seed: int, out: Path) -> Truth:
    """Run the gauntlet over Modbus with this seed, writing its ledger to `out`."""
    return run_with_truth("gauntlet", out, Options(link="modbus"), {"seed": seed})


def score(truth: Truth) -> Score:
    """Compare a run's booked sessions with the true ones, and measure its time over the site limit."""
    sessions, plan = truth.sessions(), truth.simulation.plan
    error_kwh = (sessions["energy_kwh"] - sessions["true_kwh"]).abs()
    step_kwh = sessions["resolution_kwh"] + 1e-9

    faulted = pd.Series(False, sessions.index)
    disobeying_s = []
    for at_ms, ports, fault in plan.timeline:
        lasts_ms = fault.duration or (plan.timing.end_ms if FAULT_KINDS[fault.kind].lasts else 0)
        end_ms = sessions["end"].dt.as_unit("ms").astype("int64")
        during = (sessions["start_ms"] <= at_ms + lasts_ms) & (end_ms >= at_ms)
        # A counter that is made to wrap does so some energy later.
        faulted |= sessions["index"].isin(ports) & (during | (fault.kind == "meter-wrap") & (end_ms >= at_ms))
        if fault.kind in DISOBEDIENT and fault.duration:
            disobeying_s.append(
                ((at_ms - plan.timing.start_ms) / 1000, (at_ms + lasts_ms - plan.timing.start_ms) / 1000)
            )

    site_kw = truth.site_kw()
    over = (site_kw > (plan.layout.site.limit_kw or np.inf) + 1e-6).to_numpy()
    edges_s = site_kw.index[np.flatnonzero(np.diff(over, prepend=False))].tolist()
    edges_s += [(plan.timing.end_ms - plan.timing.start_ms) / 1000] * (len(edges_s) % 2)
    excesses = list(zip(edges_s[::2], edges_s[1::2], strict=True))
    reaction_s = plan.timing.car_reaction_ms / 1000
    wrong = (error_kwh > 0.01 * sessions["true_kwh"]) & (error_kwh > step_kwh)
    return Score(
        sessions=len(sessions),
        estimated=int((sessions["quality"] != "metered").sum()),
        total_error_percent=float(100 * (sessions["energy_kwh"].sum() / sessions["true_kwh"].sum() - 1)),
        unfaulted_sessions=int((~faulted).sum()),
        unfaulted_off_resolution=int((~faulted & (error_kwh > step_kwh)).sum()),
        wrong_but_unmarked=int((wrong & (sessions["quality"] == "metered")).sum()),
        longest_excess_s=max((end - start for start, end in excesses), default=0.0),
        unprovoked_excesses=sum(
            not any(begins <= start <= ends + reaction_s for begins, ends in disobeying_s)
            for start, _ in excesses
        ),
    )


def main() -> None:
    """Print the scores of seeds 1 to 5."""
    with tempfile.TemporaryDirectory() as scratch:
        scores = {seed: score(run_gauntlet(seed, Path(scratch, str(seed)))) for seed in range(1, 6)}
    print(
        pd.DataFrame(scores.values(), index=pd.Index(scores, name="seed")).T.to_string(
            float_format="{:g}".format
        )
    )


if __name__ == "__main__":
    main()
