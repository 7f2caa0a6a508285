"""The state of one charge point, which its parts share."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from charger_drivers.emulated import EmulatedChargers
from charger_drivers.event_kinds import EventKind
from charger_drivers.interface import Notice
from charger_drivers.ocpp.charge_point.configuration import Configuration
from charger_drivers.ocpp.charge_point.connector import Card, Connector, Transaction
from charger_drivers.ocpp.charge_point.faults import Faults
from charger_drivers.ocpp.charge_point.options import Firmware
from charger_drivers.ocpp.charge_point.outbox import Outbox
from charger_drivers.ocpp.charging_profiles import ChargingProfile, Outlet
from charger_drivers.ocpp.timestamps import format_time
from stations.arrays import MS_PER_HOUR, NEVER_MS

# Under the fault ocpp-local-time, the clock is in central European summer time.
LOCAL_OFFSET_MS = 2 * MS_PER_HOUR
_ROTATIONS = ("RST", "STR", "TRS")
_SAVED = "registration operative status boot_due_ms heartbeat_due_ms reboot_due_ms reviewed_ms resetting"


class ChargePoint:
    """A charge point with one connector for each of `ports`, which are alike. Times are on its own clock."""

    def __init__(
        self, identity: str, ports: Sequence[int], chargers: EmulatedChargers, firmware: Firmware, room: int
    ) -> None:
        self.identity, self.chargers, self.firmware = identity, chargers, firmware
        self.ports = np.array(ports)
        self.connectors = [Connector(port, number) for number, port in enumerate(ports, 1)]
        self.configuration = Configuration(self._hardware_keys() | dict(firmware.configuration))
        self.profiles: list[ChargingProfile] = []
        self.outbox, self.faults = Outbox(), Faults()
        self.room = room  # for meter values in the queue
        self.password: bytes | None = None  # as the central system has set it

        self.online = False
        self.registration = ""  # the answer to the last BootNotification since the charge point started
        self.operative = True
        self.status = ""  # of connector 0
        self.resetting = False  # a soft reset waits for its stops to be delivered
        self.boot_due_ms, self.heartbeat_due_ms, self.reboot_due_ms = 0, NEVER_MS, NEVER_MS
        self.reviewed_ms = firmware.now_ms()

        self.on_write: Callable[[int, float], None] | None = None
        self.written: set[int] = set()  # the connectors that a call has just controlled
        self.hanging_up: str | None = None  # "close" or "abort", until the link has done so
        self._last_notices: dict[str, str] = {}

    @property
    def accepted(self) -> bool:
        """Whether the central system has accepted the boot."""
        return self.registration == "Accepted"

    @property
    def powered(self) -> bool:
        """Whether the charge point has power, which it lacks if any of its ports does."""
        return all(self.chargers.powered[each.port] for each in self.connectors)

    def connector(self, number: int) -> Connector | None:
        """The connector with this number from 1, if there is one."""
        return self.connectors[number - 1] if 1 <= number <= len(self.connectors) else None

    def outlet(self, connector: Connector, now_ms: int) -> Outlet:
        """A connector as the charging-profile rules see it."""
        ratings, port = self.chargers.station.ratings, connector.port
        started_ms = connector.transaction.started_ms if connector.transaction else now_ms
        amps, volts, phases = ratings.amps.item(port), ratings.volts.item(port), ratings.phases.item(port)
        return Outlet(connector.number, amps, volts, phases, started_ms)

    def transaction_id(self, connector: Connector) -> int | None:
        """The central system's id for the connector's running transaction, once it is known."""
        return self.outbox.ids.get(connector.transaction.number) if connector.transaction else None

    def stamp(self, time_ms: int) -> str:
        """A time as this charge point writes it."""
        if "ocpp-local-time" in self.faults:
            return format_time(time_ms + LOCAL_OFFSET_MS).removesuffix("Z")
        return format_time(time_ms)

    def notify(self, kind: EventKind, detail: str, connector: Connector | None = None) -> None:
        """Enter something in the run's events, unless it repeats the last of its kind."""
        if self.firmware.examines and self._last_notices.get(kind) != detail:
            self._last_notices[kind] = detail
            port = (connector or self.connectors[0]).port
            self.chargers.notify(Notice(port, kind, f"{self.identity} {detail}"))

    def hang_up(self, *, abruptly: bool) -> None:
        """End the connection, after the answer that is being given."""
        if self.online:
            self.hanging_up = "abort" if abruptly else "close"
            self.go_offline()

    def go_offline(self) -> None:
        """The connection has gone. A boot that was not answered is sent again on the next."""
        self.online = False
        self.forget_calls()
        if self.boot_due_ms == NEVER_MS and not self.accepted:
            self.boot_due_ms = 0

    def forget_calls(self) -> None:
        """Drop all waiting calls but the transaction messages."""
        self.outbox.others.clear()
        for connector in self.connectors:
            if connector.card and connector.card.state == "asked":
                connector.card.state = "shown"

    def dump(self) -> dict[str, Any]:
        """All that a resumed run needs, as plain data."""
        return {name: getattr(self, name) for name in _SAVED.split()} | {
            "connectors": list(map(asdict, self.connectors)),
            "configuration": dict(self.configuration),
            "profiles": list(map(tuple, self.profiles)),
            "outbox": self.outbox.dump(),
            "struck": self.faults.struck,
        }

    def load(self, saved: dict[str, Any]) -> None:
        """Take up what `dump` gave."""
        self.hang_up(abruptly=True)
        for name in _SAVED.split():
            setattr(self, name, saved[name])
        self.connectors = list(map(_connector_from, saved["connectors"]))
        self.configuration, self.faults.struck = Configuration(saved["configuration"]), saved["struck"]
        self.profiles = list(map(ChargingProfile._make, saved["profiles"]))
        self.outbox.load(saved["outbox"])
        self.go_offline()

    def _hardware_keys(self) -> dict[str, str]:
        ratings = self.chargers.station.ratings
        three_phase = ratings.phases[self.ports] == 3
        rotations = [
            f"{each.number}.{_ROTATIONS[ratings.first_phase[each.port]] if rotates else 'NotApplicable'}"
            for each, rotates in zip(self.connectors, three_phase, strict=True)
        ]
        return {
            "NumberOfConnectors": str(len(self.ports)),
            "ConnectorPhaseRotation": ",".join(rotations),
            "ConnectorSwitch3to1PhaseSupported": str(three_phase.any()).lower(),
        }


def _connector_from(fields: dict[str, Any]) -> Connector:
    card, transaction = fields["card"], fields["transaction"]
    return replace(
        Connector(**fields),
        card=card and Card(**card),
        transaction=transaction and Transaction(**transaction),
    )
