"""The drivers of the ports that are reached over OCPP, made from a plan."""

import math
import ssl
import time
from collections.abc import Callable, Mapping
from urllib.parse import urlsplit

from charger_drivers.addresses import format_endpoint, is_loopback
from charger_drivers.interface import SafeCurrent, Traits
from charger_drivers.ocpp.central_system.charger import Terms
from charger_drivers.ocpp.central_system.connector import Target
from charger_drivers.ocpp.central_system.driver import CentralSystem, ChargerTime, EmulatedChargePoints
from charger_drivers.ocpp.central_system.listener import Access
from charger_drivers.ocpp.central_system.supervisor import Control
from charger_drivers.ocpp.traffic import OcppExchange
from emulator.core.clock import Clock
from emulator.engine.ocpp_charge_points import identities
from emulator.setup.plan import Plan, naming_scenario
from scenarios.errors import InputError
from scenarios.ocpp import PASSWORD_VARIABLE, OcppSpec, password_variable, read_passwords
from stations.arrays import indices_of

DEFAULT_PORT = 9000


def new_central_system(
    plan: Plan,
    clock: Clock,
    traits: Traits,
    on_traffic: Callable[[OcppExchange], None] | None,
    emulated: EmulatedChargePoints | None = None,
) -> CentralSystem:
    """The driver of `emulated` charge points, or else of the ports with an `ocpp_id`. Raises `InputError`."""
    spec, layout = plan.scenario.ocpp, plan.layout
    terms = Terms(spec.timeout / 1000, plan.zone, None, on_traffic)
    if emulated:
        targets = _targets(plan, identities(layout, indices_of(~layout.real)))
        by_station = ChargerTime(clock.now_ms, lambda ago_ms: clock.now_ms() - ago_ms, emulated)
        return CentralSystem(targets, traits, Access(pings=False), terms, Control(0, 0), by_station)
    with naming_scenario(plan.label):
        access = _access(spec, sorted({identity for identity, _ in layout.ocpp.values()}))
    if spec.cards is not None:
        terms = terms._replace(cards={card.upper() for card in spec.cards})
    control = Control(spec.limit_life // 1000, spec.sample_interval // 1000)
    by_wall = ChargerTime(
        lambda: time.time_ns() // 1_000_000,
        lambda ago_ms: clock.now_ms() - round(ago_ms * (clock.speed or 1)),
    )
    targets = _targets(plan, layout.ocpp)
    return CentralSystem(
        targets, traits, access, terms, control if plan.options.allow_writes else None, by_wall
    )


def _targets(plan: Plan, connectors: Mapping[int, tuple[str, int]]) -> list[Target]:
    ratings = plan.layout.ratings
    return [
        Target(
            port=port,
            identity=identity,
            connector=connector,
            volts=float(ratings.volts[port]),
            rating_a=float(ratings.amps[port]),
            phases=int(ratings.phases[port]),
            safe=plan.safe_currents.get(port, SafeCurrent(math.inf)),
            shows_offer=not plan.layout.real[port],
        )
        for port, (identity, connector) in sorted(connectors.items())
    ]


def _access(spec: OcppSpec, names: list[str]) -> Access:
    host, port = _listen_address(spec.listen)
    passwords = read_passwords(spec, names)
    is_local = is_loopback(format_endpoint(host, port))
    without = [each for each in names if each not in passwords]
    if without and (spec.password_file or not is_local):
        cause = "ocpp.password_file is given" if is_local else f"other machines can reach {host}"
        raise InputError(
            f"ocpp: {cause}, so every charger needs a password, and '{without[0]}' has none. Put a line "
            f"{without[0]}:PASSWORD in ocpp.password_file, or set {password_variable(without[0])}, or "
            f"{PASSWORD_VARIABLE} for all chargers."
        )
    return Access(host, port, passwords, _tls(spec))


def _listen_address(text: str) -> tuple[str, int]:
    """The host and port of `ocpp.listen`. It is read as a URL's, which may have port 0."""
    try:
        parts = urlsplit(f"//{text.strip()}")
        host, port = parts.hostname or "", DEFAULT_PORT if parts.port is None else parts.port
        if not host.encode("idna") or host.isdigit() or parts.path or "@" in text:
            raise ValueError
    except ValueError:
        raise InputError(
            "ocpp.listen: write HOST:PORT as in 127.0.0.1:9000, with no ws:// and a port up to 65535."
        ) from None
    return host, port


def _tls(spec: OcppSpec) -> ssl.SSLContext | None:
    if spec.certificate is None:
        return None
    for key, path in (("certificate", spec.certificate), ("private_key", spec.private_key)):
        if path and not path.is_file():
            raise InputError(f"ocpp.{key}: there is no file {path}.")
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    # The standard demands these two (A00.FR.317). They lack forward secrecy, so they come last.
    preferred = [each["name"] for each in context.get_ciphers()]
    context.set_ciphers(":".join([*preferred, "AES256-GCM-SHA384", "AES128-GCM-SHA256"]))
    try:
        # The empty password keeps OpenSSL from asking for one at the terminal.
        context.load_cert_chain(spec.certificate, spec.private_key, password="")
    except OSError:
        raise InputError(
            f"ocpp.certificate: {spec.certificate} cannot be used. The certificate and its private key must "
            "be readable PEM files that belong together, and the key must not be encrypted."
        ) from None
    return context
