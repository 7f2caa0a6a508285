"""A run's emulated ports as OCPP charge points, made from its plan."""

import ssl
import time
import zlib
from collections.abc import Callable
from pathlib import Path

from charger_drivers.emulated import EmulatedChargers
from charger_drivers.ocpp.addresses import check_url
from charger_drivers.ocpp.charge_point import ChargePoints, ConnectionOptions, Firmware
from charger_drivers.ocpp.charge_point.configuration import checked_configuration
from charger_drivers.ocpp.frames import ENERGY
from charger_drivers.traffic import Traffic
from emulator.core.clock import Clock
from emulator.core.randomness import stream
from emulator.setup.layout import Layout
from emulator.setup.plan import Plan
from scenarios.errors import InputError
from scenarios.ocpp import read_passwords
from stations.arrays import Ints

LONGEST_ID_TAG = 20
# A clock that is moved by hand waits this long for a central system that answers nothing.
SETTLE_S = 2.0
# Our own central system asks for each reading, and is never waited for before a car starts.
_LINKED_KEYS = {
    "LocalPreAuthorize": "true",
    "MeterValueSampleInterval": "0",
    "MeterValuesSampledData": f"{ENERGY},Power.Active.Import,Current.Import,Current.Offered",
    "WebSocketPingInterval": "0",
}


def identities(layout: Layout, ports: Ints) -> dict[int, tuple[str, int]]:
    """Each port's charge point and connector. One is named after its first port, or else CP1, CP2, ..."""
    found: dict[int, tuple[str, int]] = {}
    taken: set[str] = set()
    for port in ports.tolist():
        group, name = layout.groups[port], layout.names[port]
        identity, connector = found.get(port - 1, ("", 0))
        if not identity or layout.groups[port - 1] is not group or connector == group.connectors:
            is_numbered = not group.names and name == str(port + 1)
            identity, connector = f"CP{len(taken) + 1}" if is_numbered else name, 0
            if identity in taken:
                raise InputError(f"ports: two charge points would have the id '{identity}'. Rename one.")
            taken.add(identity)
        found[port] = identity, connector + 1
    return found


def new_charge_points(
    plan: Plan,
    clock: Clock,
    chargers: EmulatedChargers,
    ports: Ints,
    on_traffic: Callable[[Traffic], None] | None,
    url: str | None = None,
    vehicle_at: Callable[[int], str | None] = lambda _: None,
) -> ChargePoints:
    """Charge points for these ports: for an outside central system under `serve`, and else for our own."""
    layout, spec, serving = plan.layout, plan.scenario.ocpp, plan.options.serving
    points: dict[str, list[int]] = {}
    for port, (identity, _) in identities(layout, ports).items():
        points.setdefault(identity, []).append(port)

    def card_at(port: int) -> str:
        return _id_tag(vehicle_at(port) or f"CARD-{layout.names[port]}")

    if serving:
        check_url(url := serving.ocpp_url or "")
        on_station_clock = spec.clock == "station" or (spec.clock == "auto" and serving.by_hand)
        firmware = Firmware(
            now_ms=clock.now_ms if on_station_clock else lambda: time.time_ns() // 1_000_000,
            card_at=lambda port: spec.id_tag or card_at(port),
            auto_start=spec.auto_start,
            vendor=spec.vendor,
            model=spec.model,
            configuration=checked_configuration(spec.configuration),
            step_a={port: step_a for port in ports.tolist() if (step_a := layout.groups[port].step_a)},
        )
        link = ConnectionOptions(
            passwords=_passwords(plan, list(points)),
            tls=_trusting(spec.ca_file) if spec.ca_file and url.startswith("wss:") else None,
            use_proxy=spec.use_proxy,
            reconnects_at_once=serving.by_hand,
            settle_s=SETTLE_S if serving.by_hand else 0,
        )
    else:
        on_station_clock = True
        firmware = Firmware(clock.now_ms, card_at, configuration=_LINKED_KEYS, examines=False)
        link = ConnectionOptions(first_wait_s=0.02, longest_wait_s=1, reconnects_at_once=True, settle_s=None)
    rng = stream(plan.scenario.seed, "wire")
    return ChargePoints(
        chargers,
        points,
        url or "",
        firmware,
        link,
        on_station_clock=on_station_clock,
        on_traffic=on_traffic,
        rng=rng,
    )


def _id_tag(name: str) -> str:
    """A name that is too long for a card is cut, and keeps a checksum so that it stays distinct."""
    if len(name) <= LONGEST_ID_TAG:
        return name
    return f"{name[: LONGEST_ID_TAG - 9]}~{zlib.crc32(name.encode(errors='replace')):08x}"


def _passwords(plan: Plan, names: list[str]) -> dict[str, str]:
    passwords = read_passwords(plan.scenario.ocpp, names)
    for identity in passwords:
        if ":" in identity:
            raise InputError(f"ports: Basic authentication allows no ':' in the id '{identity}'.")
    return passwords


def _trusting(ca_file: Path) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except ssl.SSLError:
        raise InputError(f"ocpp.ca_file: {ca_file} holds no certificate in PEM format.") from None
    except OSError as error:
        raise InputError(f"ocpp.ca_file: {ca_file} cannot be read ({error.strerror}).") from None
