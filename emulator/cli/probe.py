"""`chargeloop probe`: read a charger, and never write to it."""

import json
import math
from typing import TYPE_CHECKING, Annotated

import typer

from emulator.cli import flags

if TYPE_CHECKING:
    from charger_drivers.modbus.client.probing import Finding

_MEANINGS = {
    "A": "no car",
    "B": "a car that is not charging",
    "C": "charging",
    "D": "charging, with ventilation",
    "E": "no power or a shorted pilot",
    "F": "faulted or unavailable",
}


def probe(
    endpoint: Annotated[str, typer.Argument(metavar="HOST:PORT", help="The charger or its gateway.")],
    profile: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A profile's name or file. Default: try each bundled one."),
    ] = None,
    unit: Annotated[
        int | None, typer.Option(min=0, max=255, help="The unit id. Default: the profile's.")
    ] = None,
    socket: Annotated[int, typer.Option(min=1, help="The outlet, if several share an address.")] = 1,
    framing: flags.FramingFlag = flags.Framing.tcp,
    timeout: Annotated[float, typer.Option(min=0.01, max=60, help="Seconds to wait for each reply.")] = 1.0,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Read a charger's state, currents, power and energy. Nothing is written to it."""
    import asyncio

    from charger_drivers.addresses import parse_endpoint
    from charger_drivers.modbus.client.probing import probe_charger
    from charger_drivers.profiles import load_profile

    if math.isnan(timeout):
        raise typer.BadParameter("it must be a number of seconds.", param_hint="--timeout")
    host, port = parse_endpoint(endpoint)
    found = asyncio.run(
        probe_charger(
            host,
            port,
            profile=None if profile is None else load_profile(profile),
            unit=unit,
            socket=socket,
            framing=framing.value,
            timeout_s=timeout,
        )
    )
    typer.echo(_as_json(found) if as_json else _as_text(found, detected=profile is None))
    for warning in found.warnings:
        typer.echo(f"Warning: {warning}", err=True)


def _as_json(found: "Finding") -> str:
    def known(value: float) -> float | None:
        return value if math.isfinite(value) else None

    return json.dumps(
        {
            "endpoint": found.address.endpoint,
            "unit": found.address.unit,
            "socket": found.address.socket,
            "profile": found.profile,
            "firmware": found.firmware or None,
            "state": found.state.name,
            "limit_a": known(found.limit_a),
            "rating_a": known(found.rating_a),
            "currents_a": [known(each) for each in found.currents_a],
            "voltages_v": [known(each) for each in found.voltages_v],
            "power_w": known(found.power_w),
            "energy_kwh": known(found.energy_kwh),
            "has_lifetime_meter": found.has_lifetime_meter,
            "watchdog_s": known(found.watchdog_s),
            "fallback_a": known(found.fallback_a),
            "warnings": found.warnings,
        },
        indent=2,
    )


def _as_text(found: "Finding", *, detected: bool) -> str:
    def amount(value: float, unit: str, decimals: int = 1) -> str:
        return f"{value:,.{decimals}f} {unit}" if math.isfinite(value) else "n/a"

    watchdog = amount(found.watchdog_s, "s", 0) if math.isfinite(found.watchdog_s) else "time not readable"
    rows = {
        "Charger": str(found.address),
        "Profile": found.profile + (" (detected)" if detected else ""),
        "Firmware": found.firmware,
        "State": f"{found.state.name} ({_MEANINGS[found.state.name]})",
        "Limit": amount(found.limit_a, "A"),
        "Rating": amount(found.rating_a, "A") if math.isfinite(found.rating_a) else "",
        "Currents": ", ".join(amount(each, "A") for each in found.currents_a),
        "Voltages": ", ".join(amount(each, "V", 0) for each in found.voltages_v),
        "Power": amount(found.power_w, "W", 0),
        "Energy": amount(found.energy_kwh, "kWh", 3)
        + (" (lifetime)" if found.has_lifetime_meter else " (this charge)"),
        "Watchdog": "off" if found.watchdog_s == 0 else f"{watchdog}, then {amount(found.fallback_a, 'A')}",
    }
    return "\n".join(f"{label:<9} {text}" for label, text in rows.items() if text)
