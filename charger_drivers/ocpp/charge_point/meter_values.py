"""Meter values, evaluated from the physics, and when they are sent (sections 3.16 and 7)."""

import math
from collections.abc import Iterator, Sequence

from charger_drivers.event_kinds import EventKind
from charger_drivers.ocpp.charge_point.connector import Connector
from charger_drivers.ocpp.charge_point.state import ChargePoint
from charger_drivers.ocpp.frames import ENERGY, Payload
from stations.arrays import DAY_MS, MS_PER_HOUR, NEVER_MS

# An aligned reading that is taken later than this is stamped with its true time, not with the boundary.
MOST_LATE_MS = 1000
# The groups in a stop's `transactionData`. Beyond this the standard has the intermediate ones dropped.
MOST_STOP_DATA = 200
SLOWEST_SAMPLES_S = 60
BACKLOG_HOURS = 24
_VOLTS_AT_60_HZ = (120, 208, 240, 277)


def register_wh(
    point: ChargePoint, connector: Connector, decimals: int = 0, true_kwh: float | None = None
) -> float:
    """What the connector's lifetime register shows now, rounded down."""
    chargers, port = point.chargers, connector.port
    if true_kwh is None:
        true_kwh = chargers.shown_flow(port, chargers.now_ms()).energy_kwh
    shown_kwh = float(chargers.meters.shown_lifetime_kwh(port, true_kwh))
    if "ocpp-kwh-as-wh" in point.faults:
        return math.floor(shown_kwh + 1e-9)
    return math.floor(shown_kwh * 1000 * 10.0**decimals + 1e-6) / 10.0**decimals


def sample(point: ChargePoint, connector: Connector, key: str, context: str, time_ms: int) -> list[Payload]:
    """A group with the measurands that a configuration key lists, or none if there is nothing to say."""
    values = [
        {"value": _decimal(value), "context": context, "measurand": measurand, **details}
        for measurand, value, details in _measure(point, connector, point.configuration.items_of(key))
    ]
    if values and "ocpp-unit-hz" in point.faults:
        hertz = _decimal(_nominal_hz(point, connector))
        values = [each for each in values if each["measurand"] != "Frequency"]
        values.append({"value": hertz, "context": context, "measurand": "Frequency", "unit": "Hz"})
    if values and connector.transaction and "ocpp-repeated-begin" in point.faults:
        values.append(_energy(connector.transaction.start_wh, "Transaction.Begin"))
    return [{"timestamp": point.stamp(time_ms), "sampledValue": values}] if values else []


def keep_for_stop(point: ChargePoint, connector: Connector, key: str, context: str, time_ms: int) -> None:
    """Add a group to what the transaction's stop will carry."""
    if transaction := connector.transaction:
        transaction.stop_data += sample(point, connector, key, context, time_ms)
        if len(transaction.stop_data) > MOST_STOP_DATA:
            del transaction.stop_data[1:-1:2]


def send_triggered(point: ChargePoint, number: int, now_ms: int) -> None:
    """Send the present values of a connector, or with 0 the energy and power of the whole charge point."""
    if "ocpp-slow-samples" in point.faults:
        return
    if connector := point.connector(number):
        groups = sample(point, connector, "MeterValuesSampledData", "Trigger", now_ms)
        _send(point, number, groups, transaction_id=point.transaction_id(connector))
        return
    totals = []
    for measurand, unit in ((ENERGY, "Wh"), ("Power.Active.Import", "W")):
        parts = [value for each in point.connectors for _, value, _ in _measure(point, each, [measurand])]
        if len(parts) == len(point.connectors):
            totals.append(
                {"value": _decimal(sum(parts)), "context": "Trigger", "measurand": measurand, "unit": unit}
            )
    _send(point, 0, [{"timestamp": point.stamp(now_ms), "sampledValue": totals}] if totals else [])


def send_due(point: ChargePoint, now_ms: int) -> int:
    """Send the periodic and aligned values that have come due since the last review. Return the next time."""
    interval_s = point.configuration.number("MeterValueSampleInterval")
    if "ocpp-slow-samples" in point.faults:
        interval_s = max(interval_s, SLOWEST_SAMPLES_S)
    aligned_ms = point.configuration.number("ClockAlignedDataInterval") * 1000
    boundary_ms, next_ms = (
        _next_boundary_ms(point.reviewed_ms, aligned_ms),
        _next_boundary_ms(now_ms, aligned_ms),
    )
    for connector in point.connectors:
        if interval_s and (transaction := connector.transaction):
            last_ms = now_ms - (now_ms - transaction.started_ms) % (interval_s * 1000)
            next_ms = min(next_ms, last_ms + interval_s * 1000)
            if last_ms > max(point.reviewed_ms, transaction.started_ms):
                send_regular(point, connector, "Sampled", "Sample.Periodic", now_ms)
        if boundary_ms <= now_ms:
            stamp_ms = boundary_ms if now_ms - boundary_ms < MOST_LATE_MS else now_ms
            send_regular(point, connector, "Aligned", "Sample.Clock", stamp_ms)
    if point.online and point.accepted and point.faults.strikes("ocpp-backlog"):
        _send_backlog(point, now_ms)
    return next_ms


def _next_boundary_ms(after_ms: int, interval_ms: int) -> int:
    """Boundaries count from each midnight in UTC."""
    if not interval_ms:
        return NEVER_MS
    into_day_ms = after_ms % DAY_MS
    return after_ms + min(interval_ms - into_day_ms % interval_ms, DAY_MS - into_day_ms)


def send_regular(point: ChargePoint, connector: Connector, kind: str, context: str, time_ms: int) -> None:
    """Send the values of a `kind` of interval, which is Sampled or Aligned."""
    keep_for_stop(point, connector, f"StopTxn{kind}Data", context, time_ms)
    transaction = connector.transaction
    if transaction and len(point.outbox.queue) >= point.room:
        detail = f"has {point.room:,} messages waiting, and skips meter values until there is room"
        point.notify(EventKind.OCPP_QUEUE_FULL, detail, connector)
    elif transaction or (point.online and point.accepted):
        groups = sample(point, connector, f"MeterValues{kind}Data", context, time_ms)
        _send(point, connector.number, groups, transaction=transaction.number if transaction else 0)


def _send(
    point: ChargePoint,
    number: int,
    groups: Sequence[Payload],
    *,
    transaction: int = 0,
    transaction_id: int | None = None,
) -> None:
    if groups and "ocpp-no-meter-values" not in point.faults:
        known_id = {} if transaction_id is None else {"transactionId": transaction_id}
        point.outbox.add(
            "MeterValues", {"connectorId": number, **known_id, "meterValue": groups}, number, transaction
        )


def _send_backlog(point: ChargePoint, now_ms: int) -> None:
    """Hourly readings of the day before yesterday, in a context that the standard lacks."""
    station = point.chargers.station
    for connector in point.connectors:
        old_wh = math.floor(station.plugged_kwh.item(connector.port) * 1000)
        for hours in range(2 * BACKLOG_HOURS, BACKLOG_HOURS, -1):
            stamp = point.stamp(now_ms - hours * MS_PER_HOUR)
            _send(
                point,
                connector.number,
                [{"timestamp": stamp, "sampledValue": [_energy(old_wh, "Sample.Stored")]}],
            )


def _measure(
    point: ChargePoint, connector: Connector, items: list[str]
) -> Iterator[tuple[str, float, Payload]]:
    """Each value of these measurands, with its unit and phase. One that is not known is left out."""
    if not items:
        return
    chargers, station, port = point.chargers, point.chargers.station, connector.port
    flow, volts = chargers.shown_flow(port, now_ms := chargers.now_ms()), station.ratings.volts.item(port)
    metered = not chargers.meters.absent.item(port)
    readable = metered and not chargers.meters.unavailable.item(port)
    offered_a = 0.0 if station.outage.item(port) else station.offered_a.item(port)
    for item in items:
        name, _, only = item.partition(".L")
        if name == ENERGY and readable:
            wh = register_wh(point, connector, 0 if point.firmware.examines else 3, flow.energy_kwh)
            if connector.transaction and "ocpp-samples-from-zero" in point.faults:
                wh -= connector.transaction.start_wh
            yield name, wh, {"unit": "Wh"}
        elif name == "Power.Active.Import" and "ocpp-total-power-zero" in point.faults:
            yield name, 0, {"unit": "W"}
            for line in _lines(flow.phases, ""):
                yield name, flow.power_w / flow.phases, {"phase": f"L{line}", "unit": "W"}
        elif name == "Power.Active.Import" and metered:
            yield name, flow.power_w, {"unit": "W"}
        elif name == "Current.Import" and readable:
            for line in _lines(station.ratings.phases.item(port), only):
                yield name, flow.current_a * (line <= flow.phases), {"phase": f"L{line}", "unit": "A"}
        elif name == "Current.Offered":
            yield name, offered_a, {"unit": "A"}
        elif name == "Voltage" and metered:
            for line in _lines(station.ratings.phases.item(port), only):
                yield name, volts, {"phase": f"L{line}-N", "unit": "V"}
        elif name == "Power.Offered":
            yield name, offered_a * volts * station.port_phases.item(port), {"unit": "W"}
        elif name == "Frequency" and metered:
            # Implementations disagree on whether the unit Hertz exists.
            yield name, _nominal_hz(point, connector), {}
        elif name == "SoC" and (share := station.state_of_charge(port, now_ms)) is not None:
            yield name, math.floor(share * 100 + 1e-6), {"location": "EV", "unit": "Percent"}


def _lines(phases: int, only: str) -> list[int]:
    return [line for line in range(1, phases + 1) if not only or only[0] == str(line)]


def _nominal_hz(point: ChargePoint, connector: Connector) -> int:
    return 60 if point.chargers.station.ratings.volts.item(connector.port) in _VOLTS_AT_60_HZ else 50


def _energy(wh: float, context: str) -> Payload:
    return {"value": _decimal(wh), "context": context, "measurand": ENERGY, "unit": "Wh"}


def _decimal(value: float) -> str:
    return f"{value:.3f}".rstrip("0").rstrip(".")
