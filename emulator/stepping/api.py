"""`chargeloop.make_env`, which can be imported without Gymnasium."""

from __future__ import annotations

from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from emulator.allocation.policy import Policy
    from emulator.stepping.environment import Reward, StationEnv


def make_env(
    scenario: str | Path,
    set: Mapping[str, object] | None = None,
    *,
    reward: Reward | None = None,
    policy: Policy | str | None = None,
) -> StationEnv:
    """Return a Gymnasium environment in which an agent makes each port's offer.

    `scenario`, `set` and `policy` are as for `run`. `reward(added, totals)` is given what a step has added to
    each running total, and those totals. By default it is the kWh delivered less the kg of CO₂.

    Raises `InputError` for bad input.
    """
    if not find_spec("gymnasium"):
        raise ModuleNotFoundError("make_env needs the extra `gym` of chargeloop: pip install gymnasium")
    from gymnasium.envs.registration import EnvSpec

    from emulator.stepping.environment import StationEnv, energy_less_co2

    env = StationEnv(scenario, set or {}, reward or energy_less_co2, policy)
    arguments = {"scenario": scenario, "set": set, "reward": reward, "policy": policy}
    env.spec = EnvSpec("chargeloop/Station-v0", "chargeloop:make_env", kwargs=arguments)
    return env
