"""The currents and the writes of one situation, kept to explain a failure."""

import json
from collections import deque

from charger_drivers.modbus.traffic import Exchange, describe_exception
from charger_drivers.ocpp.traffic import OcppExchange
from charger_drivers.traffic import Traffic
from emulator.checks.spans import Span
from emulator.engine.simulation import Simulation
from emulator.examination.results import Moment, Write

MOST_MOMENTS = 4000
MOST_WRITES = 100_000
MOST_PORTS = 16


class Recording:
    """Listens to a judged run. `reached` has the ports that have had an exchange with the controller."""

    def __init__(self, simulation: Simulation) -> None:
        plan, verdict = simulation.plan, simulation.parts.verdict
        assert verdict is not None
        self._simulation, self._start_ms = simulation, plan.timing.start_ms
        self.moments: list[Moment] = []
        self.writes: deque[Write] = deque(maxlen=MOST_WRITES)
        self.reached: set[int | None] = set()
        self._last_written: dict[tuple[int | None, object], str] = {}
        verdict.spans.listeners.append(self._take_span)
        simulation.connections.traffic_listeners.append(self._take_traffic)

    def _take_span(self, span: Span) -> None:
        offered_a, to_amps = (
            self._simulation.parts.chargers.station.offered_a,
            self._simulation.plan.amps_per_unit,
        )
        columns = (span.load * to_amps, span.limits * to_amps, span.current_a, offered_a)
        load_a, limit_a, current_a, offers_a = (each.round(1).tolist() for each in columns)
        at_s = (span.from_ms - self._start_ms) / 1000
        moment = Moment(at_s, load_a, limit_a, current_a[:MOST_PORTS], offers_a[:MOST_PORTS])
        if not self.moments or self.moments[-1][1:] != moment[1:]:
            self.moments.append(moment)
        if len(self.moments) > MOST_MOMENTS:
            # Of each two, the more loaded one stays.
            pairs = zip(self.moments[::2], self.moments[1::2], strict=False)
            self.moments = [max(pair, key=lambda each: max(each.load_a, default=0)) for pair in pairs] + [
                moment
            ]

    def _take_traffic(self, exchange: Traffic) -> None:
        if exchange.answered:
            self.reached.add(exchange.port)
        if not exchange.is_write:
            return
        key, text = _in_words(exchange)
        if self._last_written.get((exchange.port, key)) != text:
            self._last_written[exchange.port, key] = text
            simulation = self._simulation
            port = "–" if exchange.port is None else simulation.plan.layout.names[exchange.port]
            self.writes.append(Write((simulation.clock.now_ms() - self._start_ms) / 1000, port, text))


def _in_words(exchange: Traffic) -> tuple[object, str]:
    """What a write sets, and the write as a line."""
    refusal = None if exchange.answered else "no reply"
    if isinstance(exchange, OcppExchange):
        key, text = (
            exchange.action,
            f"{exchange.action} {_profile_text(exchange) or json.dumps(exchange.payload)}",
        )
        refusal = refusal or exchange.exception
    else:
        assert isinstance(exchange, Exchange)
        key = str(exchange.address)
        text = ", ".join(map(str, exchange.decoded())) or f"register {key} = {list(exchange.values)}"
        refusal = refusal or (None if exchange.exception is None else describe_exception(exchange.exception))
    return key, text[:300] + (f" → {refusal}" if refusal else "")


def _profile_text(exchange: OcppExchange) -> str | None:
    try:
        profile = exchange.payload["csChargingProfiles"]
        schedule = profile["chargingSchedule"]
        limits = ", ".join(str(period["limit"]) for period in schedule["chargingSchedulePeriod"])
        purpose, level = profile["chargingProfilePurpose"], profile["stackLevel"]
        return f"{limits} {schedule['chargingRateUnit']} ({purpose}, level {level})"
    except (KeyError, TypeError):
        return None
