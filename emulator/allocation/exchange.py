"""The only link between a policy's two sides. It carries the broadcast, the requests and the grants."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from emulator.allocation.admission import admit
from emulator.allocation.baselines import Central, FirstCome, Random, RoundRobin
from emulator.allocation.costs import Costs
from emulator.allocation.need import Need
from emulator.allocation.own_state import OwnState
from emulator.allocation.paper import Paper
from emulator.allocation.plugins import describe_failure, load_plugin
from emulator.allocation.policy import Policy, Settings, knowing
from emulator.allocation.steady import Steady
from emulator.core.randomness import stream
from scenarios.errors import InputError
from stations.arrays import Bools, Floats, Ints

BUILT_IN: dict[str, type[Policy]] = {
    "steady": Steady,
    "need": Need,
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
    """Makes a policy's two sides, and carries each period's messages between them.

    Each side gets copies, so neither can reach the other's state. A period is `open`, any number of
    `serve_late`, and `close`.
    """

    saved_state = "lots signal broadcast working ready requests rank grants cars control"
    _rank: Floats | None

    def __init__(
        self,
        name: str,
        policy: Policy | type[Policy],
        costs: Costs,
        own: OwnState,
        settings: Settings,
        seed: int,
    ) -> None:
        self._name = name
        self._lots = stream(seed, "admission")
        self.signal = np.full(len(settings.ports), np.nan)
        self._forget_period()
        with self._blaming_the_policy():
            with knowing(own):
                self.cars = policy.car_side(costs, stream(seed, "requests"))
            self._control = policy.control_side(settings)

    def open(
        self, working: Ints, ready: Bools, member: Bools, forecast: Floats | None
    ) -> tuple[Bools, Bools]:
        """Broadcast, and return the requests and the grants by level and car.

        `working` counts the working ports of each level. `ready` and `member` are as in `CarSide.request`.
        """
        with self._blaming_the_policy():
            broadcast = np.array(self._control.broadcast(working.copy()), dtype=np.float64)
            if broadcast.ndim > 2 or broadcast.shape[-1:] != working.shape:
                raise self._shape_error("broadcast", broadcast.shape, working.shape)
            self.signal = np.atleast_2d(broadcast)[0].copy()
            if forecast is not None:
                broadcast = np.vstack([broadcast, np.repeat(forecast[:, None], len(working), axis=1)])
            asked = self.cars.request(broadcast.copy(), ready.copy(), member.copy())
            requests = self._checked("request", asked, ready)
            rank = self._control.rank(requests.copy())
            if rank is not None and np.shape(rank) != ready.shape:
                raise self._shape_error("rank", np.shape(rank), ready.shape)
            self._rank = None if rank is None else np.array(rank)
            self.grants = admit(requests, working, self._lots, self._rank)
        self._broadcast, self._working, self.ready, self.requests = broadcast, working, ready, requests
        return requests, self.grants

    def serve_late(self, free: Ints, ready: Bools) -> Bools:
        """Between broadcasts: grant the `free` ports of each level, and return those grants.

        Cars that were refused at the broadcast come first. Otherwise the broadcast's ranking holds.
        """
        with self._blaming_the_policy():
            asked = self.cars.request_late(self._broadcast.copy(), ready.copy(), self.requests | ~self.ready)
            requests = self._checked("request_late", asked, ready)
        rank = np.zeros(len(ready)) if self._rank is None else np.unique(self._rank, return_inverse=True)[1]
        grants = admit(requests, free, self._lots, rank - len(ready) * self.requests.any(axis=0))
        self.grants = self.grants | grants
        return grants

    def close(self) -> None:
        """Tell both sides the outcome of the period that is open, if there is one."""
        if self.requests.size:
            with self._blaming_the_policy():
                self._control.update(self.requests.copy(), self.grants.copy(), self._working.copy())
                self.cars.receive(self.grants.copy())
            self._forget_period()

    def _forget_period(self) -> None:
        self._broadcast, self._working = np.zeros(0), np.zeros(0, dtype=np.int64)
        self.ready = self.requests = self.grants = np.zeros(0, dtype=np.bool_)
        self._rank = None

    def _checked(self, method: str, asked: Bools, ready: Bools) -> Bools:
        requests, shape = np.asarray(asked, dtype=np.bool_), (len(self.signal), len(ready))
        if requests.shape != shape:
            raise self._shape_error(method, requests.shape, shape)
        return requests & ready

    def _shape_error(self, method: str, found: tuple[int, ...], wanted: tuple[int, ...]) -> InputError:
        return InputError(
            f"control.policy: {method}() of '{self._name}' gave the shape {found}, not {wanted}."
        )

    @contextmanager
    def _blaming_the_policy(self) -> Iterator[None]:
        """A failure in a user's policy becomes an `InputError`. One in a bundled policy is left as it is."""
        try:
            yield
        except Exception as error:
            if self._name in BUILT_IN or isinstance(error, InputError):
                raise
            raise InputError(f"control.policy: '{self._name}' failed: {describe_failure(error)}") from error
