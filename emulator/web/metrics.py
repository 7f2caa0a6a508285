"""The station in Prometheus's text format."""

import asyncio
from collections import Counter
from collections.abc import Iterator

from prometheus_client import Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from charger_drivers.event_kinds import EventKind
from emulator.accounting.events import EventLog
from emulator.live.observer import STATE_LETTERS, Observer
from scenarios.fault_kinds import FAULT_KINDS

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_STATUSES = ("within", "brief", "overload")

Samples = list[tuple[list[str], float]]


class Metrics:
    """Counts a run's events by kind, and renders the metrics on request."""

    def __init__(self, observer: Observer, events: EventLog) -> None:
        self._observer = observer
        # Prometheus takes a series' first value for its baseline, so one that began at 1 would hide an event.
        self._events = Counter(dict.fromkeys(sorted({*map(str, EventKind), *FAULT_KINDS}), 0))
        events.listeners.append(lambda event: self._events.update([event.kind]))

    async def render(self) -> bytes:
        """Return the present metrics as the body of a response."""
        # Thousands of lines take a while to write, and Modbus clients are waiting on this loop.
        return await asyncio.to_thread(generate_latest, _Scrape(self._observer, dict(self._events)))


class _Scrape(Collector):
    """Takes its values when it is made, so that `collect` may run in any thread."""

    def __init__(self, observer: Observer, events: dict[str, int]) -> None:
        self._names, self._events = observer.layout.names, events
        self._snapshot = observer.snapshot()
        self._site = observer.site(self._snapshot)
        self._booked = observer.booked()

    def collect(self) -> Iterator[Metric]:
        site, snapshot, clock = self._site, self._snapshot, self._site.clock
        for name, meaning, value in (
            ("power_watts", "The power of all ports.", site.power_w),
            ("building_watts", "The building's load.", site.building_w),
            ("solar_watts", "The roof's output.", site.solar_w),
            ("storage_watts", "What the battery gives; negative while it charges.", site.storage_w),
            ("storage_charge_ratio", "How full the battery is, from 0 to 1.", site.storage_soc),
            ("grid_watts", "The net import; negative for export.", site.grid_w),
            ("limit_watts", "The limit on the net import that is in force.", site.limit_w),
            ("energy_kwh_total", "Energy booked.", self._booked["energy_kwh"]),
            ("solar_kwh_total", "The part of it that came from the roof.", self._booked.get("solar_kwh")),
            ("co2_kg_total", "CO2 booked.", self._booked["co2_kg"]),
            ("clock_seconds", "The station's time, as a Unix time.", clock.time.timestamp()),
            ("clock_speed", "The clock's speed; 0 while it is paused.", clock.speed * (not clock.paused)),
            ("clock_lag_seconds", "How late the last round of readings began.", clock.lag_ms / 1000),
        ):
            if value is not None:
                yield _family(name, meaning, [], [([], value)])
        states: Samples = [
            ([letter], int((snapshot.state == n).sum())) for n, letter in enumerate(STATE_LETTERS)
        ]
        yield _family("ports", "Ports in each pilot state.", ["state"], states)
        yield _family("events_total", "Events.", ["kind"], [([kind], n) for kind, n in self._events.items()])
        kinds: Samples = [(["overload"], site.overloads), (["brief"], site.brief_excesses)]
        yield _family("excesses", "Times over a limit so far, with those going on.", ["kind"], kinds)
        by_limit: Samples = [([each.name], _STATUSES.index(each.status)) for each in site.limits]
        yield _family(
            "limit_status", "0 within the limit, 1 in a brief excess, 2 overloaded.", ["limit"], by_limit
        )
        by_meter: Samples = [([each.name], each.power_w) for each in site.meters if each.power_w is not None]
        yield _family("meter_power_watts", "The power that a meter of the site shows.", ["meter"], by_meter)
        for name, meaning in (
            ("signal", "The broadcast signal."),
            ("requests", "Requests in the present period."),
            ("grants", "Grants in the present period."),
        ):
            by_level = [([str(each.level)], getattr(each, name)) for each in site.broadcast]
            yield _family(name, meaning, ["level"], [each for each in by_level if each[1] is not None])
        for name, meaning, values in (
            ("port_state", "The pilot state, from 0 for A to 5 for F.", snapshot.state),
            ("port_reachable", "1 if the port answered its last reading.", snapshot.reachable),
            ("port_limit_amperes", "The current on offer.", snapshot.limit_a),
            ("port_power_watts", "The port's power.", snapshot.power_w),
            ("port_energy_kwh_total", "Energy delivered since the run began.", snapshot.energy_kwh),
        ):
            by_port = zip(self._names, values.tolist(), strict=True)
            yield _family(name, meaning, ["port"], [([port], value) for port, value in by_port])


def _family(name: str, meaning: str, labels: list[str], samples: Samples) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"chargeloop_{name}", meaning, labels=labels)
    for values, value in samples:
        family.add_metric(values, value)
    return family
