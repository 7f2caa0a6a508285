"""A charge point's state in words, for the live page."""

from charger_drivers.ocpp.charge_point.configuration import KEY_NAMES
from charger_drivers.ocpp.charge_point.state import ChargePoint
from charger_drivers.ocpp.charging_profiles import ChargingProfile

MOST_PERIODS_SHOWN = 6


def describe(point: ChargePoint, port: int) -> dict[str, str]:
    """The state of the charge point and of the port's connector, that one's profiles, and every key."""
    connector = next(each for each in point.connectors if each.port == port)
    transaction, known_id = connector.transaction, point.transaction_id(connector)
    number = "no id yet" if known_id is None else known_id
    state = {
        "connection": "online" if point.online else "offline",
        "boot": point.registration or "not answered",
        "status": connector.status,
        "transaction": f"{number}, card {transaction.tag}" if transaction else "none",
        "queued messages": str(len(point.outbox.queue)),
    }
    profiles = {
        f"profile {each.id}": _summary(each)
        for each in point.profiles
        if each.connector in (0, connector.number)
    }
    return state | profiles | {key: point.configuration[key] for key in KEY_NAMES}


def _summary(profile: ChargingProfile) -> str:
    periods = [
        f"{limit:g} {profile.unit} from {start_ms // 1000} s" for start_ms, limit, _ in profile.periods
    ]
    shown = ", ".join(periods[:MOST_PERIODS_SHOWN]) + ", …" * (len(periods) > MOST_PERIODS_SHOWN)
    return f"{profile.purpose} on connector {profile.connector}, level {profile.level}: {shown}"
