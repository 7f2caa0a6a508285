"""Looking at an unknown Modbus device, which may be a charger or a meter. Nothing here writes."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from charger_drivers.addresses import Address, Framing, Parity, address_at
from charger_drivers.errors import LinkError
from charger_drivers.meters.probing import MeterFinding, read_meter, recognise_meter
from charger_drivers.modbus.client.connection import Connection, ExchangeError, NoReplyError, UnreachableError
from charger_drivers.modbus.client.endpoints import connection_to
from charger_drivers.modbus.client.probing import ChargerFinding, find_charger
from charger_drivers.modbus.serial_line import is_pseudo_terminal
from charger_drivers.profiles.loading import AnyProfile, bundled_meters, bundled_profiles, load_any
from charger_drivers.profiles.meters.profile import MeterProfile
from charger_drivers.scanning import PAUSE_S, Scan

_TCP_ADVICE = (
    "Check the address and TCP port, and that Modbus TCP is turned on in the device's settings; "
    "most are shipped with it off."
)


@dataclass(frozen=True)
class Query:
    """What the user knows of a device. What is None is taken from each profile that is tried."""

    endpoint: str
    profile: str | None = None
    unit: int | None = None
    socket: int = 1
    framing: Framing = "tcp"
    baud: int | None = None
    parity: Parity | None = None
    stop_bits: int | None = None
    timeout_s: float = 1.0


async def probe_device(
    query: Query, progress: Callable[[str], None] = lambda text: None
) -> ChargerFinding | MeterFinding:
    """Read the device, or raise LinkError with the cause and some advice.

    On a serial line, the settings of each make are tried until something answers. `progress` is told of that.
    """
    profile = None if query.profile is None else load_any(query.profile)
    tried = [profile] if profile else [*map(load_any, bundled_profiles() + bundled_meters())]
    addresses = _addresses(query, tried)
    failures: list[LinkError] = []
    for address in addresses:
        if failures:
            progress(f"Nothing has answered. Trying {address.line}.")
        connection = connection_to(address, query.timeout_s)
        try:
            return await _look(connection, address, profile, query.unit)
        except UnreachableError as error:
            raise _unreachable(address, error) from None
        except LinkError as error:
            if connection.replies:
                raise
            failures.append(error)
        finally:
            await connection.close()
    others = ", ".join(str(address.line) for address in addresses[1:])
    raise LinkError(f"{failures[0]} Nothing answers at {others} either.") if others else failures[0]


async def scan_device(
    query: Query, addresses: range | None, progress: Callable[[str], None], on_start: Callable[[Scan], None]
) -> None:
    """Scan a device. A profile gives only the unit id, the line's settings and the pace."""
    profile = load_any(query.profile or "generic")
    link, unit = profile.link, profile.unit if query.unit is None else query.unit
    line = link.line(query.baud, query.parity, query.stop_bits)
    profile.locate(address := address_at(query.endpoint, unit, 1, query.framing, line))
    connection = connection_to(address, query.timeout_s)
    on_start(scan := Scan(connection, max(PAUSE_S, link.request_gap_s), progress))
    try:
        await scan.run(
            [address.unit, 255] if query.unit is None and not query.profile else [address.unit], addresses
        )
    except UnreachableError as error:
        raise _unreachable(address, error) from None
    finally:
        await connection.close()


def _unreachable(address: Address, error: UnreachableError) -> LinkError:
    if address.line:
        return LinkError(f"Cannot open {address.endpoint}: {error}")
    return LinkError(f"Cannot connect to {address.endpoint}: {error}. {_TCP_ADVICE}")


def _addresses(query: Query, profiles: list[AnyProfile]) -> list[Address]:
    """One for each different setting of a serial line, or else just one. Their unit ids are yet to be set."""
    lines = [each.link.line(query.baud, query.parity, query.stop_bits) for each in profiles]
    found = [address_at(query.endpoint, 0, query.socket, query.framing, line) for line in lines]
    return found[:1] if is_pseudo_terminal(found[0].host) else list(dict.fromkeys(found))


async def _look(
    connection: Connection, address: Address, profile: AnyProfile | None, unit: int | None
) -> ChargerFinding | MeterFinding:
    if isinstance(profile, MeterProfile):
        return await _read_as_meter(connection, address, profile, unit)
    # A meter shows beyond doubt what it is, while its words could pass for those of a simple charger.
    if (
        profile is None
        and address.socket == 1
        and (meter := await recognise_meter(connection, address, unit))
    ):
        return meter
    try:
        return await find_charger(connection, address, profile=profile, unit=unit)
    except LinkError as error:
        if profile and connection.replies and (meter := await recognise_meter(connection, address, unit)):
            raise LinkError(f"{error} {_suggestion(meter)}") from None
        raise


async def _read_as_meter(
    connection: Connection, address: Address, profile: MeterProfile, unit: int | None
) -> MeterFinding:
    at = replace(address, unit=profile.unit if unit is None else unit, socket=1)
    try:
        return await read_meter(connection, at, profile)
    except UnreachableError:
        raise
    except NoReplyError as error:
        link = (
            f"--baud and --parity (now {at.line}), and that A and B are not swapped"
            if at.line
            else "--framing and --timeout"
        )
        raise LinkError(f"{at} does not answer ({error}). Check --unit, {link}.") from None
    except ExchangeError as error:
        other = await recognise_meter(connection, address, at.unit)
        advice = _suggestion(other) if other else "Check --unit, or run probe without --profile."
        raise LinkError(f"{at} does not answer as {profile.name} does: {error}. {advice}") from None


def _suggestion(meter: MeterFinding) -> str:
    return f"It answers like {meter.profile.name}: try --profile {meter.profile.name}."
