"""`chargeloop account`: CO₂ accounts for recorded session logs."""

from pathlib import Path
from typing import Annotated, Any

import typer

from emulator.cli.flag_tables import ANY_FILE, SCOPE, SCOPE_FILES, Flags, with_flags
from emulator.cli.flags import Out, Overwrite

_CHANGES_SHOWN = 5
_ACCOUNT: Flags = {
    "timezone": ("ZONE", "For the log's local times, and for days and months."),
    "carbon": ("NUMBER|FILE", "Carbon intensity, constant or a series. [443]"),
    "carbon_source": ("TEXT", "Where the intensity came from, for the statements."),
    "price": ("NUMBER|FILE", "Price per kWh, flat or a series."),
    "price_window": ("FROM-TO=PRICE...", "A daily price, as in 18:00-22:00=0.4. Repeatable."),
    "price_demand_charge_per_kw": ("NUMBER", "A monthly charge per kW of the highest quarter-hour mean."),
    "currency": ("NAME", "What to call the money, such as EUR."),
    "strict": ("", "Fail on any warning, and write nothing."),
    "allow_partial": ("", "Book a log although most is set aside."),
    "ev_kwh_per_100km": ("NUMBER", "For avoided CO₂: the electric car. [20]"),
    "fuel_l_per_100km": ("NUMBER", "For avoided CO₂: the combustion car. [7]"),
    "fuel_kg_per_l": ("NUMBER", "For avoided CO₂: its fuel. [2.31]"),
}
_LOG: Flags = {
    "start_column": ("NAME", "The column of plug-in times."),
    "end_column": ("NAME", "The column of unplug times."),
    "duration_column": ("NAME", "The column of time plugged in."),
    "charging_time_column": ("NAME", "The column of time spent charging."),
    "energy_column": ("NAME", "The column of each session's energy."),
    "port_column": ("NAME", "The column that names the port."),
    "vehicle_column": ("NAME", "The column that names the vehicle or card."),
    "session_column": ("NAME", "The column that names the session."),
    "energy_unit": ("UNIT", "Wh, kWh or MWh."),
    "duration_unit": ("UNIT", "Of the time plugged in: ms, s, min, h or days."),
    "charging_time_unit": ("UNIT", "Of the time spent charging."),
    "idle_unit": ("UNIT", "Of the time plugged in after charging."),
    "assume_kw": ("NUMBER", "The power of sessions that have no end. [7; DC 50]"),
    "ignore_offsets": ("", "Take times as local although they carry an offset."),
    "file_timezone": ("ZONE", "For the log's times, if they are not local."),
}
_ANY_FILE: Flags = {
    **ANY_FILE,
    "unswap_dates": ("", "Undo a spreadsheet's swap of day and month."),
    "layouts": ("FILE|none", "Your own layouts for the file, or none at all."),
}


def _series(name: str, units: str) -> Flags:
    flags = {
        "unit": ("UNIT", units),
        "column": ("NAME", "The series' column of values."),
        "time_column": ("NAME", "The series' column of times."),
        "timezone": ("ZONE", "For its local times."),
        "time_marks": ("start|end", "Which end of its step each time marks."),
        "shift": ("YEARS|start", "Move the series by years, or to the log."),
        "fallback": ("NUMBER", "The value where the series has a gap, per kWh."),
        **_ANY_FILE,
    }
    return {f"{name}_{key}": flag for key, flag in flags.items()}


_CARBON = _series("carbon", "g/kWh, kg/kWh, kg/MWh, t/MWh, lb/MWh or lb/kWh.")
_PRICE = _series("price", "/kWh, /MWh or ct/kWh.")


@with_flags(_ACCOUNT, SCOPE, _LOG, _ANY_FILE, _CARBON, _PRICE, SCOPE_FILES)
def account(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="Session logs as CSV, xlsx or JSON, the latest last."),
    ],
    out: Out = None,
    overwrite: Overwrite = False,
    **flags: Any,
) -> None:
    """Book the energy and CO₂ of recorded session logs, per vehicle.

    A session that several rows have counts once, in its last version. Columns, units and formats are found
    from each file; the flags override what was found.
    """
    from emulator.cli.collector import lasting_until_exit

    with lasting_until_exit():
        from emulator.accounting.account import Account
        from emulator.reports.accounts import write_account
        from emulator.reports.console import print_findings, print_summary, print_warnings
        from emulator.reports.measures import counted, printable

    said: list[str] = []

    def tell(booked: Account, warnings: list[str]) -> None:
        said.extend(warnings)
        print_warnings(booked.meta["warnings"], booked.flags)
        print_findings(booked.meta)
        for session, replaced, by, _, _, what in booked.changes[:_CHANGES_SHOWN]:
            print(
                printable(f"Session {session or 'without an id'} in {replaced} is replaced by {by}: {what}.")
            )
        if booked.changes:
            print(f"The changes table lists {counted(len(booked.changes), 'replaced row')}.\n")

    folder, summary = write_account(files, {**flags, "out": out, "overwrite": overwrite}, tell)
    print_summary(summary, folder)
    if said:
        typer.echo(
            f"Read the {counted(len(said), 'warning')} at the top before you rely on these figures.", err=True
        )
