"""A station as a Gymnasium environment. docs/stepping.md describes it."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from emulator.allocation.policy import Policy
from emulator.api import Results, load_with
from emulator.reports.console import warning_lines
from emulator.setup.options import Options
from emulator.setup.plan import make_plan
from emulator.stepping.episode import Episode
from emulator.stepping.observation import Observation, ObservationLayout, Observer
from emulator.stepping.totals import RunningTotals
from scenarios.errors import InputError
from stations.arrays import ONE, ZERO, Floats, any_of

Totals = Mapping[str, float]
# From what a step has added to each total, and the totals after it.
Reward = Callable[[Totals, Totals], float]

_log = logging.getLogger("chargeloop")


def energy_less_co2(added: Totals, totals: Totals) -> float:
    """The default reward: 1 for each kWh delivered, less 1 for each kg of CO₂."""
    return added["energy_kwh"] - added["co2_kg"]


class StationEnv(gymnasium.Env[Observation, Any]):
    """An episode is one run of the scenario, in which the agent takes the scheduler's place."""

    _observer: Observer
    _running_totals: RunningTotals
    _totals: dict[str, float]

    def __init__(
        self, scenario: str | Path, changes: Mapping[str, object], reward: Reward, policy: Policy | str | None
    ) -> None:
        if "control.scheduler" in changes:
            _log.warning("control.scheduler has no effect: the agent makes the offers.")
        self._loaded, self._policy, _ = load_with(scenario, changes, policy, "agent")
        if self._loaded.scenario.has_endpoints:
            raise InputError(
                f"{scenario}: only emulated chargers and meters can be stepped, and some are real."
            )
        plan = make_plan(self._loaded, Options())
        for warning in warning_lines(plan.warnings, plan.flags):
            _log.warning(warning)
        self.reward, self.port_names = reward, tuple(plan.layout.names)
        self._layout = layout = ObservationLayout(len(plan.layout))
        self.observation_index = layout.index
        self.observation_space = gymnasium.spaces.Box(layout.low, layout.high)
        self.action_space = gymnasium.spaces.Box(0, 1, (len(plan.layout),))
        self._episode: Episode | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin the run with this seed. Without one, the first has the scenario's, and later ones draw."""
        scenario = self._loaded.scenario
        if seed is None and self._np_random is None:
            seed = scenario.seed
        super().reset(seed=None if seed is None else int(seed))
        seed = int(self.np_random.integers(2**31) if seed is None else seed)
        self.close()
        loaded = replace(self._loaded, scenario=scenario.model_copy(update={"seed": seed}))
        self._episode = Episode(loaded, self._policy)
        simulation = self._episode.simulation
        self._observer, self._running_totals = Observer(simulation, self._layout), RunningTotals(simulation)
        self._totals = self._running_totals.read(now_ms := simulation.clock.now_ms())
        return self._observer.look(now_ms), self._totals | {"seed": seed}

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Offer each port a share of its rating for one `control.interval`. The last step is truncated."""
        episode = self._episode
        if not (episode and episode.is_running):
            raise gymnasium.error.ResetNeeded("No episode is under way. Call reset() first.")
        episode.step(self._shares(action))
        now_ms, before = episode.simulation.clock.now_ms(), self._totals
        self._totals = totals = self._running_totals.read(now_ms)
        reward = self.reward({key: total - before[key] for key, total in totals.items()}, totals.copy())
        info = totals.copy() if episode.is_running else episode.summary() | totals
        return self._observer.look(now_ms), float(reward), False, not episode.is_running, info

    def results(self, out: str | Path | None = None, *, overwrite: bool = False) -> Results:
        """The episode's results so far. With `out` they are kept in that folder, with their report."""
        if self._episode is None:
            raise gymnasium.error.ResetNeeded("There is no episode. Call reset() first.")
        return self._episode.results(None if out is None else Path(out), overwrite)

    def close(self) -> None:
        """End the episode, and drop its ledger."""
        episode, self._episode = self._episode, None
        if episode:
            episode.close()

    def _shares(self, action: ArrayLike) -> Floats:
        shares = np.asarray(action, dtype=np.float64)
        if shares.shape != self.action_space.shape:
            raise InputError(
                f"An action has a share for each of the {len(self.port_names):,} ports, "
                f"and this one has the shape {shares.shape}."
            )
        if any_of(unknown := np.isnan(shares)):
            raise InputError(f"The action is NaN for the port {self.port_names[unknown.argmax()]}.")
        # A float32 that stands for 6 A of 20 may be a hair less, which must not pause the car.
        return np.minimum(np.maximum(shares + 1e-7, ZERO), ONE)
