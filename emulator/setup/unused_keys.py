"""Warnings for keys that a scenario sets although nothing in it can use them."""

from collections.abc import Collection, Iterator

from pydantic import BaseModel

from emulator.setup.fleet_keys import fleet_warnings
from emulator.setup.options import Options
from emulator.setup.timeline import why_without_effect
from scenarios.fleet import PolicySpec
from scenarios.ocpp import CENTRAL_SYSTEM_KEYS
from scenarios.scheduling import SCHEDULER_OF_KEY
from scenarios.schema import Scenario

_FOR_OUR_CONTROLLER = (
    "control.scheduler",
    "control.interval",
    "control.settle",
    "control.meter_poll",
    "building.peak_kw",
    "phase_switches",
)
_FOR_CHARGE_POINTS = {
    "clock",
    "ca_file",
    "use_proxy",
    "id_tag",
    "vendor",
    "model",
    "auto_start",
    "configuration",
}
_FOR_MODBUS = {"unit", "framing", "baud", "parity", "stop_bits"}


def unused_keys(scenario: Scenario) -> Iterator[str]:
    """Keys that only `run` or only `serve` uses get no warning, because one file is meant for both."""
    yield from fleet_warnings(scenario)
    control = scenario.control
    if scenario.fleet is None:
        cause = "a policy shares ports among the cars of a [fleet], and there is none"
        yield from _warn("control", control, set(PolicySpec.model_fields), cause)
    elif ":" not in control.policy and control.policy != "paper":
        unused = {"gamma", "tau"} if control.policy == "steady" else {"gamma", "tau", "omega"}
        yield from _warn("control", control, unused, f"the policy '{control.policy}' does not use it")
    of_others = {key for key, scheduler in SCHEDULER_OF_KEY.items() if scheduler != control.scheduler}
    yield from _warn("control", control, of_others, f"the scheduler '{control.scheduler}' does not use it")
    for number, group in enumerate(scenario.ports):
        if group.is_real:
            yield from _warn(f"ports.{number}", group, {"meter_kwh"}, "a real charger has its own meter")
        if group.ocpp_id:
            cause = "the charger connects by OCPP"
            yield from _warn(f"ports.{number}", group, _FOR_MODBUS | {"profile"}, cause)
        elif not group.is_real:
            only_real = _FOR_MODBUS | {"socket", "safe_a"}
            yield from _warn(f"ports.{number}", group, only_real, "these ports have no endpoint")
    if not scenario.has_endpoints:
        yield from _warn("modbus", scenario.modbus, {"poll"}, "no port has an endpoint")
    if not any(group.ocpp_id for group in scenario.ports):
        yield from _warn("ocpp", scenario.ocpp, set(CENTRAL_SYSTEM_KEYS), "no port has an ocpp_id")
    yield from _unused_site_keys(scenario)
    if errors := scenario.uncertainty:
        for name in ("building", "solar", "price"):
            if not getattr(scenario, name):
                yield from _warn("uncertainty", errors, {name}, f"there is no [{name}]")


def _unused_site_keys(scenario: Scenario) -> Iterator[str]:
    real = {meter.measures for meter in scenario.meters if meter.endpoint}
    for name, section in (("building", scenario.building), ("solar", scenario.solar)):
        if section and real & {name, "grid"}:
            keys = {"kw", "hourly", "file", "scale", "phases", "steps", "clouds"}
            yield from _warn(name, section, keys, "a real meter stands in for it")
    if (storage := scenario.storage) and "storage" in real:
        yield from _warn("storage", storage, {"mode", "peak_kw"}, "a real battery controls itself")
    elif storage and scenario.control.scheduler == "optimal":
        yield from _warn("storage", storage, {"mode", "peak_kw"}, "the scheduler 'optimal' plans the battery")
    elif storage and storage.mode != "peak-shaving":
        yield from _warn("storage", storage, {"peak_kw"}, 'storage.mode is not "peak-shaving"')
    if not (real or scenario.building or scenario.solar or storage):
        cause = "there is no [building] and no [solar]"
        yield from _warn("control", scenario.control, {"meter_poll"}, cause)
        yield from _warn("site", scenario.site, set() if scenario.meters else {"volts"}, cause)
    for name, is_there in (("solar", scenario.solar or real), ("storage", scenario.storage)):
        if scenario.costs and not is_there:
            keys = {key for key in scenario.costs.model_fields_set if key.startswith(name)}
            yield from _warn("costs", scenario.costs, keys, f"there is no [{name}]")
    if scenario.price and not (scenario.solar or real):
        yield from _warn("price", scenario.price, {"export_per_kwh"}, "there is no [solar]")
    for number, meter in enumerate(scenario.meters):
        if meter.endpoint is None:
            yield from _warn(f"meters.{number}", meter, _FOR_MODBUS, "this meter has no endpoint")


def unused_changes(scenario: Scenario, options: Options, changed_keys: Collection[str]) -> Iterator[str]:
    """Warnings for what was asked of this command in particular, which the command does not use."""
    unused: tuple[str, ...]
    unused, cause = ("verdict",), "only `serve` gives a verdict"
    if options.serving:
        unused, cause = _FOR_OUR_CONTROLLER, "under `serve` your controller sets the limits"
    for key in changed_keys:
        if f"{key}.".startswith(tuple(f"{each}." for each in unused)):
            yield f"{key} has no effect: {cause}."
    for number, fault in enumerate(scenario.faults):
        if why := why_without_effect(fault.kind, options):
            yield f"faults.{number} ({fault.kind}) has no effect: {why}."
    for number, group in enumerate(() if options.emulates_ocpp else scenario.ports):
        yield from _warn(f"ports.{number}", group, {"connectors"}, "the emulated ports do not speak OCPP")
    ocpp_url = options.serving and options.serving.ocpp_url
    for key in changed_keys:
        if key.startswith("ocpp.") and key.split(".")[1] in _FOR_CHARGE_POINTS and not ocpp_url:
            yield f"{key} has no effect: only `serve --ocpp` uses it."
    if ocpp_url and ocpp_url.startswith("ws:"):
        yield from _warn("ocpp", scenario.ocpp, {"ca_file"}, "the URL begins with ws://, not wss://")
    if options.allow_writes and not scenario.has_endpoints:
        yield "--allow-writes has no effect: no port has an endpoint."


def _warn(place: str, section: BaseModel, keys: set[str], cause: str) -> Iterator[str]:
    for key in sorted(keys & section.model_fields_set):
        yield f"{place}.{key} has no effect: {cause}."
