"""The only link between a policy's two sides. It carries the broadcast, the requests and the grants."""

from pathlib import Path

import numpy as np

from emulator.allocation.admission import admit
from emulator.allocation.baselines import Central, FirstCome, Random, RoundRobin
from emulator.allocation.costs import Costs
from emulator.allocation.paper import Paper
from emulator.allocation.plugins import describe_failure, load_plugin
from emulator.allocation.policy import Policy, Settings
from emulator.allocation.steady import Steady
from emulator.randomness import stream
from scenarios.errors import InputError
from stations.arrays import Bools, Ints

BUILT_IN: dict[str, type[Policy]] = {
    "steady": Steady,
    "paper": Paper,
    "random": Random,
    "round-robin": RoundRobin,
    "first-come": FirstCome,
    "optimum": Central,
}


def find_policy(name: str, folder: Path) -> type[Policy]:
    """A bundled policy, or a user's `module:Class`, whose module may lie in `folder`."""
    policy = BUILT_IN.get(name) or load_plugin(name, folder)
    if not issubclass(policy, Policy):
        raise InputError(f"control.policy: '{name}' must inherit from chargeloop.Policy.")
    return policy


class Exchange:
    """Makes a policy's two sides, and carries each period's messages between them."""

    saved_state = "lots signal cars control"

    def __init__(self, name: str, folder: Path, costs: Costs, settings: Settings, seed: int) -> None:
        policy = find_policy(name, folder)
        self._name = name
        self._lots = stream(seed, "admission")
        self.signal = np.full(len(settings.ports), np.nan)
        try:
            self.cars = policy.car_side(costs, stream(seed, "requests"))
            self._control = policy.control_side(settings)
        except Exception as error:
            raise self._as_input_error(error) from error

    def run(self, working: Ints, ready: Bools, member: Bools) -> tuple[Bools, Bools]:
        """Run one period, and return its requests and grants by level and car.

        `working` counts the working ports of each level. `ready` and `member` are as in `CarSide.request`.
        Each side gets copies, so neither can reach the other's state.
        """
        shape = (len(working), len(ready))
        try:
            broadcast = np.array(self._control.broadcast(working.copy()), dtype=np.float64)
            if broadcast.ndim > 2 or broadcast.shape[-1:] != working.shape:
                raise self._shape_error("broadcast", broadcast.shape, working.shape)
            self.signal = np.atleast_2d(broadcast)[0].copy()
            asked = np.asarray(self.cars.request(broadcast, ready.copy(), member.copy()), dtype=np.bool_)
            if asked.shape != shape:
                raise self._shape_error("request", asked.shape, shape)
            requests = asked & ready
            rank = self._control.rank(requests.copy())
            if rank is not None and np.shape(rank) != ready.shape:
                raise self._shape_error("rank", np.shape(rank), ready.shape)
            grants = admit(requests, working, self._lots, None if rank is None else np.asarray(rank))
            self._control.update(requests.copy(), grants.copy(), working.copy())
            self.cars.receive(grants.copy())
        except InputError:
            raise
        except Exception as error:
            raise self._as_input_error(error) from error
        return requests, grants

    def _shape_error(self, method: str, found: tuple[int, ...], wanted: tuple[int, ...]) -> InputError:
        return InputError(
            f"control.policy: {method}() of '{self._name}' gave the shape {found}, not {wanted}."
        )

    def _as_input_error(self, error: Exception) -> Exception:
        """A failure in a user's policy becomes an `InputError`. One in a bundled policy is left as it is."""
        if self._name in BUILT_IN:
            return error
        return InputError(f"control.policy: '{self._name}' failed: {describe_failure(error)}")
