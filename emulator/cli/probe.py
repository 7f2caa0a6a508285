"""`chargeloop probe`: read a charger or a meter, and never write to it."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from emulator.cli import device_flags, flags
from emulator.reports.terminal import printable, say, warn

if TYPE_CHECKING:
    from charger_drivers.meters.probing import MeterFinding
    from charger_drivers.modbus.client.probing import ChargerFinding

_MEANINGS = {
    "A": "no car",
    "B": "a car that is not charging",
    "C": "charging",
    "D": "charging, with ventilation",
    "E": "no power or a shorted pilot",
    "F": "faulted or unavailable",
}


def probe(
    endpoint: device_flags.Endpoint,
    profile: device_flags.Profile = None,
    unit: device_flags.Unit = None,
    socket: device_flags.Socket = 1,
    framing: flags.FramingFlag = "tcp",
    timeout: device_flags.Timeout = 1.0,
    as_json: device_flags.Json = False,
    baud: flags.Baud = None,
    parity: flags.ParityFlag = None,
    stop_bits: device_flags.StopBits = None,
    scan: Annotated[
        bool, typer.Option("--scan", help="List the readable registers of an unknown device.")
    ] = False,
    addresses: Annotated[
        str | None,
        typer.Option("--range", metavar="FIRST-LAST", help="Scan each of these addresses, and no others."),
    ] = None,
) -> None:
    """Read a charger or a meter, and say what it is. Nothing is written to it."""
    import asyncio

    from charger_drivers.meters.probing import MeterFinding
    from charger_drivers.probing import probe_device

    query = device_flags.query(endpoint, profile, unit, socket, framing, baud, parity, stop_bits, timeout)
    if scan or addresses is not None:
        from emulator.cli import scan as scanning

        if socket != 1:
            warn("--socket has no effect: a scan goes by addresses.")
        scanning.scan(query, addresses, as_json)
        return
    found = asyncio.run(probe_device(query, say))
    how = " (detected)" if profile is None else ""
    if isinstance(found, MeterFinding):
        fields, rows = _meter_fields(found), _meter_rows(found, how)
        if socket != 1:
            warn("--socket has no effect: a meter has no outlets.")
    else:
        fields, rows = _charger_fields(found), _charger_rows(found, how)
    if as_json:
        at = found.address
        place = {"endpoint": at.endpoint, "unit": at.unit, **(asdict(at.line) if at.line else {})}
        typer.echo(
            json.dumps(device_flags.without_nan({**place, **fields, "warnings": found.warnings}), indent=2)
        )
    else:
        typer.echo("\n".join(f"{label:<9} {printable(text)}" for label, text in rows.items() if text))
    warn(*found.warnings)


def _amount(value: float, unit: str, decimals: int = 1) -> str:
    return f"{value:,.{decimals}f} {unit}" if math.isfinite(value) else "n/a"


def _amounts(values: Sequence[float], unit: str, decimals: int = 1) -> str:
    return ", ".join(_amount(each, unit, decimals) for each in values)


def _charger_fields(found: "ChargerFinding") -> dict[str, object]:
    fields = {key: value for key, value in vars(found).items() if key not in ("address", "warnings")}
    named = {"firmware": found.firmware or None, "state": found.state.name}
    return {"socket": found.address.socket, "kind": "charger", **fields, **named}


def _charger_rows(found: "ChargerFinding", how: str) -> dict[str, str]:
    energy = _amount(found.energy_kwh, "kWh", 3) + (
        " (lifetime)" if found.has_lifetime_meter else " (this charge)"
    )
    return {
        "Charger": str(found.address),
        "Line": str(found.address.line or ""),
        "Profile": found.profile + how,
        "Firmware": found.firmware,
        "State": f"{found.state.name} ({_MEANINGS[found.state.name]})",
        "Limit": _amount(found.limit_a, "A"),
        "Rating": _amount(found.rating_a, "A") if math.isfinite(found.rating_a) else "",
        "Currents": _amounts(found.currents_a, "A"),
        "Voltages": _amounts(found.voltages_v, "V", 0),
        "Power": _amount(found.power_w, "W", 0),
        "Energy": energy if found.has_meter else "no meter",
        "Watchdog": _watchdog(found),
        "Missing": ", ".join(found.missing),
    }


def _watchdog(found: "ChargerFinding") -> str:
    if not found.has_watchdog:
        return "none known for this make"
    if found.watchdog_s == 0:
        return "off"
    time = _amount(found.watchdog_s, "s", 0) if math.isfinite(found.watchdog_s) else "time not readable"
    return f"{time}, then {_amount(found.fallback_a, 'A')}" if math.isfinite(found.fallback_a) else time


def _meter_fields(found: "MeterFinding") -> dict[str, object]:
    values = found.values
    return {
        "kind": found.profile.spec.meter.kind,
        "profile": found.profile.name,
        "model": ", ".join(found.names) or None,
        "currents_a": values.current_a,
        "voltages_v": values.volts,
        "powers_w": values.phase_power_w,
        "power_w": values.power_w,
        "import_kwh": values.import_kwh,
        "export_kwh": values.export_kwh,
    }


def _meter_rows(found: "MeterFinding", how: str) -> dict[str, str]:
    values, kind = found.values, found.profile.spec.meter.kind
    imported, exported = _amount(values.import_kwh, "kWh", 3), _amount(values.export_kwh, "kWh", 3)
    direction = "generation" if kind == "inverter" else "export" if values.power_w < 0 else "import"
    if found.profile.is_battery:
        direction = "charging" if values.power_w < 0 else "discharging"
    has_phases = any(map(math.isfinite, values.phase_power_w))
    return {
        kind.capitalize(): str(found.address),
        "Line": str(found.address.line or ""),
        "Profile": found.profile.name + how,
        "Model": ", ".join(found.names),
        "Currents": _amounts(values.current_a, "A"),
        "Voltages": _amounts(values.volts, "V", 0),
        "Powers": _amounts(values.phase_power_w, "W", 0) if has_phases else "",
        "Power": f"{_amount(values.power_w, 'W', 0)} ({direction})",
        **({"Energy": imported} if kind == "inverter" else {"Imported": imported, "Exported": exported}),
    }
