"""A charge point's state in words, for the live page."""

from charger_drivers.ocpp.charge_point.box import Box
from charger_drivers.ocpp.charge_point.configuration import KEY_NAMES
from charger_drivers.ocpp.charging_profiles import ChargingProfile

MOST_PERIODS_SHOWN = 6


def describe(box: Box, port: int) -> dict[str, str]:
    """The state of the box and of the port's connector, the profiles that apply to it, and every key."""
    connector = next(each for each in box.connectors if each.port == port)
    transaction, known_id = connector.transaction, box.transaction_id(connector)
    number = "no id yet" if known_id is None else known_id
    state = {
        "connection": "online" if box.online else "offline",
        "boot": box.registration or "not answered",
        "status": connector.status,
        "transaction": f"{number}, card {transaction.tag}" if transaction else "none",
        "queued messages": str(len(box.outbox.queue)),
    }
    profiles = {
        f"profile {each.id}": _summary(each)
        for each in box.profiles
        if each.connector in (0, connector.number)
    }
    return state | profiles | {key: box.configuration[key] for key in KEY_NAMES}


def _summary(profile: ChargingProfile) -> str:
    periods = [
        f"{limit:g} {profile.unit} from {start_ms // 1000} s" for start_ms, limit, _ in profile.periods
    ]
    shown = ", ".join(periods[:MOST_PERIODS_SHOWN]) + ", …" * (len(periods) > MOST_PERIODS_SHOWN)
    return f"{profile.purpose} on connector {profile.connector}, level {profile.level}: {shown}"
