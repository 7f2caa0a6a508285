"""What a charge point remembers of each connector, as plain data, and the status that follows from it."""

from dataclasses import dataclass, field

from charger_drivers.ocpp.frames import Payload
from stations.arrays import NEVER_MS


@dataclass
class Card:
    """A card that has been shown, and has not led to a transaction yet."""

    tag: str
    state: str  # "shown", then "asked" while Authorize is under way, then "accepted" or "refused"
    until_ms: int = NEVER_MS  # when the connector gives up on it
    remote: bool = False  # it came with RemoteStartTransaction
    profile: Payload | None = None  # a TxProfile that came with it


@dataclass
class Transaction:
    """A running transaction. The central system's id for it is in the outbox, under `number`."""

    number: int
    tag: str
    started_ms: int
    start_wh: int
    first_limit_a: float = 0  # what the default profiles gave at the start
    withheld: bool = False  # its card was refused, and it goes on without energy
    finished_drawing: bool = False  # the car stopped by itself
    stop_data: list[Payload] = field(default_factory=list)


@dataclass
class Connector:
    """One port of a charge point. `number` counts from 1."""

    port: int
    number: int
    status: str = ""
    operative: bool = True  # as asked for. A running transaction still goes on to its end
    finishing: bool = False  # this car has had its turn, and starts no transaction by itself
    card: Card | None = None
    transaction: Transaction | None = None
    limit_a: float | None = None  # the last that was written in this transaction
    phases: int | None = None

    def derive_status(
        self, *, plugged: bool, faulted: bool, locked: bool, offered: bool, drawing: bool
    ) -> str:
        """The status of section 4.9, from the pilot and the transaction."""
        if faulted:
            return "Faulted"
        if self.transaction:
            return "SuspendedEVSE" if locked or not offered else "Charging" if drawing else "SuspendedEV"
        if locked or not (self.operative or self.status == "Preparing"):
            return "Unavailable"
        if self.finishing:
            return "Finishing"
        return "Preparing" if plugged or self.card else "Available"
