"""`chargeloop commission`: find out whether a real charger does what its profile says."""

import csv
import io
import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from emulator.cli import device_flags, flags
from emulator.cli.signals import on_stop_signals
from emulator.reports.terminal import printable, say, warn
from scenarios.errors import InputError

if TYPE_CHECKING:
    from charger_drivers.commissioning.session import Commissioning, Report

_FILES = ("commission.json", "samples.csv", "suggested.toml")


def commission(
    endpoint: device_flags.Endpoint,
    profile: device_flags.Profile = None,
    allow_writes: Annotated[
        bool, typer.Option("--allow-writes", help="Control the charger. It is needed.")
    ] = False,
    amps: Annotated[
        float | None,
        typer.Option(min=6, max=80, metavar="A", help="The most to offer. [default: the rating, up to 16]"),
    ] = None,
    max_wait: Annotated[
        float,
        typer.Option(min=1, max=3600, metavar="S", help="Skip a step that needs a longer wait, in seconds."),
    ] = 180,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write the results to this folder.")
    ] = None,
    overwrite: flags.Overwrite = False,
    unit: device_flags.Unit = None,
    socket: device_flags.Socket = 1,
    framing: flags.FramingFlag = "tcp",
    timeout: device_flags.Timeout = 1.0,
    as_json: device_flags.Json = False,
    baud: flags.Baud = None,
    parity: flags.ParityFlag = None,
    stop_bits: device_flags.StopBits = None,
) -> None:
    """Take one real charger with a car through a short sequence, and compare it with its profile."""
    import asyncio

    from charger_drivers.commissioning.session import Commissioning
    from emulator.core.clock import wall_ms

    if not allow_writes:
        raise InputError("commission changes the charger's current, and pauses it. Pass --allow-writes.")
    if math.isnan(max_wait + (amps or 0)):
        raise InputError("--amps and --max-wait must be numbers.")
    query = device_flags.query(endpoint, profile, unit, socket, framing, baud, parity, stop_bits, timeout)
    if out:
        _prepare(out, overwrite, profile)
    report = asyncio.run(_run(Commissioning(query, wall_ms, amps, max_wait, say)))
    warn(*report.found.warnings)
    as_text = json.dumps(device_flags.without_nan(_fields(report)), indent=2)
    typer.echo(as_text if as_json else _table(report))
    if out:
        _write(out, [f"{as_text}\n", _samples(report), _suggested(report, profile)])
    if report.outcome != "pass":
        raise typer.Exit(1)


async def _run(commissioning: "Commissioning") -> "Report":
    on_stop_signals(commissioning.stop.set)
    return await commissioning.run()


def _prepare(out: Path, overwrite: bool, profile: str | None) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{out}: cannot be used as the output folder ({error.strerror}).") from None
    if profile and Path(profile).resolve() == (out / _FILES[-1]).resolve():
        raise InputError(f"{out}: a new suggestion would replace the profile in use. Choose another --out.")
    if not overwrite and (name := next((name for name in _FILES if (out / name).exists()), None)):
        raise InputError(f"{out}: it already holds {name}. Choose another --out, or pass --overwrite.")


def _write(out: Path, texts: list[str]) -> None:
    for name, text in zip(_FILES, texts, strict=True):
        if text:
            (out / name).write_text(text, encoding="utf-8", newline="")
        else:
            (out / name).unlink(missing_ok=True)


def _fields(report: "Report") -> dict[str, object]:
    address = report.found.address
    return {
        "endpoint": address.endpoint,
        "unit": address.unit,
        "socket": address.socket,
        "profile": report.found.profile,
        "firmware": report.found.firmware or None,
        "highest_offer_a": report.top_a,
        "outcome": report.outcome,
        "steps": [*map(asdict, report.steps)],
        "suggestions": report.suggestions,
    }


def _table(report: "Report") -> str:
    from charger_drivers.profiles.describing import text_table

    rows = [("Step", "Outcome", "Profile says", "Measured", "Reaction")] + [
        (
            each.name,
            each.outcome,
            each.expected,
            each.measured,
            "" if each.reaction_s is None else f"{each.reaction_s:.1f} s",
        )
        for each in report.steps
    ]
    reasons = [
        printable(f"{each.name} ({each.outcome}): {each.reason}.") for each in report.steps if each.reason
    ]
    changes = ["Suggested changes to the profile:", *_changes(report)] if report.suggestions else []
    heading = printable(f"{report.found.address} as {report.found.profile}: {report.outcome.upper()}")
    return "\n\n".join(filter(None, [heading, text_table(rows), "\n".join(reasons), "\n  ".join(changes)]))


def _changes(report: "Report") -> list[str]:
    """Lines of TOML. A register's name may need quotes."""

    def quoted(key: str) -> str:
        table, _, rest = key.partition(".")
        name, _, last = rest.rpartition(".")
        return key if name.isidentifier() or not name else f"{table}.{json.dumps(name)}.{last}"

    return [f"{quoted(key)} = {json.dumps(value)}" for key, value in report.suggestions.items()]


def _suggested(report: "Report", given: str | None) -> str:
    from charger_drivers.profiles import bundled_profiles

    base = given or report.found.profile
    base = base if base in bundled_profiles() else Path(base).resolve().as_posix()
    lines = [f"extends = {json.dumps(base, ensure_ascii=False)}", *_changes(report)]
    return "".join(f"{line}\n" for line in lines) if report.suggestions else ""


def _samples(report: "Report") -> str:
    columns = ("limit_a", "l1_a", "l2_a", "l3_a", "power_w", "energy_kwh")
    writer = csv.writer(text := io.StringIO())
    writer.writerow(("time_s", "state", *columns))
    for each in report.samples:
        time_s, values = (
            (each.time_ms - report.samples[0].time_ms) / 1000,
            [getattr(each, name) for name in columns],
        )
        writer.writerow(
            (time_s, "ABCDEF"[each.state], *("" if math.isnan(value) else value for value in values))
        )
    return text.getvalue()
