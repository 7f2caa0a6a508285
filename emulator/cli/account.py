"""`chargeloop account`: CO₂ accounts for a recorded session log."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emulator.cli.flags import Out, Overwrite

if TYPE_CHECKING:
    from scenarios.avoided import AvoidedSpec

Text = str | None
Number = float | None


def _flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def _switch(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


def account(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A session log: CSV, TSV, xlsx or JSON.")],
    carbon: Annotated[Text, _flag("NUMBER|FILE", "Carbon intensity, constant or a series. [443]")] = None,
    timezone: Annotated[Text, _flag("ZONE", "For the log's local times, and for days and months.")] = None,
    out: Out = None,
    overwrite: Overwrite = False,
    strict: Annotated[bool, _switch("--strict", "Fail on any warning, and write nothing.")] = False,
    allow_partial: Annotated[
        bool, _switch("--allow-partial", "Book a log although most is set aside.")
    ] = False,
    carbon_source: Annotated[
        Text, _flag("TEXT", "Where the intensity came from, for the statements.")
    ] = None,
    assume_kw: Annotated[
        Number, _flag("NUMBER", "The power of sessions that have no end. [7; DC 50]")
    ] = None,
    layouts: Annotated[Text, _flag("FILE|none", "Your own layouts for the log, or none at all.")] = None,
    start_column: Annotated[Text, _flag("NAME", "The column of plug-in times.")] = None,
    end_column: Annotated[Text, _flag("NAME", "The column of unplug times.")] = None,
    duration_column: Annotated[Text, _flag("NAME", "The column of time plugged in.")] = None,
    charging_time_column: Annotated[Text, _flag("NAME", "The column of time spent charging.")] = None,
    energy_column: Annotated[Text, _flag("NAME", "The column of each session's energy.")] = None,
    port_column: Annotated[Text, _flag("NAME", "The column that names the port.")] = None,
    vehicle_column: Annotated[Text, _flag("NAME", "The column that names the vehicle or card.")] = None,
    session_column: Annotated[Text, _flag("NAME", "The column that names the session.")] = None,
    energy_unit: Annotated[Text, _flag("UNIT", "Wh, kWh or MWh.")] = None,
    duration_unit: Annotated[Text, _flag("UNIT", "ms, s, min, h or days.")] = None,
    date_order: Annotated[Text, _flag("ORDER", "dmy, mdy or ymd.")] = None,
    decimal: Annotated[Text, _flag("MARK", "The log's decimal mark: . or ,")] = None,
    ignore_offsets: Annotated[
        bool, _switch("--ignore-offsets", "Take times as local although they carry an offset.")
    ] = False,
    file_timezone: Annotated[Text, _flag("ZONE", "For the log's times, if they are not local.")] = None,
    unswap_dates: Annotated[
        bool, _switch("--unswap-dates", "Undo a spreadsheet's swap of day and month.")
    ] = False,
    encoding: Annotated[Text, _flag("NAME", "The log's encoding, such as cp1252.")] = None,
    sheet: Annotated[Text, _flag("NAME", "The sheet of an xlsx log.")] = None,
    carbon_unit: Annotated[Text, _flag("UNIT", "g/kWh, kg/kWh, kg/MWh, t/MWh, lb/MWh or lb/kWh.")] = None,
    carbon_column: Annotated[Text, _flag("NAME", "The series' column of intensities.")] = None,
    carbon_time_column: Annotated[Text, _flag("NAME", "The series' column of times.")] = None,
    carbon_timezone: Annotated[Text, _flag("ZONE", "For the series' local times.")] = None,
    carbon_date_order: Annotated[Text, _flag("ORDER", "dmy, mdy or ymd.")] = None,
    carbon_decimal: Annotated[Text, _flag("MARK", "The series' decimal mark.")] = None,
    carbon_time_marks: Annotated[Text, _flag("start|end", "Which end of its step each time marks.")] = None,
    carbon_unswap_dates: Annotated[bool, _switch("--carbon-unswap-dates", "As --unswap-dates.")] = False,
    carbon_sheet: Annotated[Text, _flag("NAME", "The sheet of an xlsx series.")] = None,
    carbon_layouts: Annotated[Text, _flag("FILE|none", "Your own layouts for the series.")] = None,
    carbon_shift: Annotated[Text, _flag("YEARS|start", "Move the series by years, or to the log.")] = None,
    carbon_fallback: Annotated[Number, _flag("NUMBER", "g/kWh where the series has a gap.")] = None,
    price: Annotated[Text, _flag("NUMBER|FILE", "Price per kWh, flat or a series.")] = None,
    price_window: Annotated[
        list[str] | None, _flag("FROM-TO=PRICE", "A daily price, as in 18:00-22:00=0.4. Repeatable.")
    ] = None,
    price_demand_charge_per_kw: Annotated[
        Number, _flag("NUMBER", "A monthly charge for each kW of the highest quarter-hour mean.")
    ] = None,
    currency: Annotated[Text, _flag("NAME", "What to call the money, such as EUR.")] = None,
    price_unit: Annotated[Text, _flag("UNIT", "/kWh, /MWh or ct/kWh.")] = None,
    price_column: Annotated[Text, _flag("NAME", "The series' column of prices.")] = None,
    price_time_column: Annotated[Text, _flag("NAME", "The series' column of times.")] = None,
    price_timezone: Annotated[Text, _flag("ZONE", "For the series' or the windows' local times.")] = None,
    price_date_order: Annotated[Text, _flag("ORDER", "dmy, mdy or ymd.")] = None,
    price_decimal: Annotated[Text, _flag("MARK", "The series' decimal mark.")] = None,
    price_time_marks: Annotated[Text, _flag("start|end", "Which end of its step each time marks.")] = None,
    price_unswap_dates: Annotated[bool, _switch("--price-unswap-dates", "As --unswap-dates.")] = False,
    price_sheet: Annotated[Text, _flag("NAME", "The sheet of an xlsx series.")] = None,
    price_layouts: Annotated[Text, _flag("FILE|none", "Your own layouts for the series.")] = None,
    price_shift: Annotated[Text, _flag("YEARS|start", "Move the series by years, or to the log.")] = None,
    price_fallback: Annotated[Number, _flag("NUMBER", "Price per kWh where the series has a gap.")] = None,
    ev_kwh_per_100km: Annotated[Number, _flag("NUMBER", "For avoided CO₂: the electric car. [20]")] = None,
    fuel_l_per_100km: Annotated[Number, _flag("NUMBER", "For avoided CO₂: the combustion car. [7]")] = None,
    fuel_kg_per_l: Annotated[Number, _flag("NUMBER", "For avoided CO₂: its fuel. [2.31]")] = None,
) -> None:
    """Book the energy and CO₂ of a recorded session log, per vehicle.

    Columns, units and formats are found from the file; the flags override what was found.
    """
    from emulator.accounting.account import read_account
    from emulator.accounting.folder import claim_folder, fresh_folder
    from emulator.accounting.result_files import REPORT_NAMES, RUN_FILES
    from emulator.reports.console import print_findings, print_summary, print_warnings
    from emulator.reports.results import write_results
    from scenarios.errors import InputError
    from scenarios.inputs import carbon_spec, price_spec, session_file

    if carbon_source is not None and carbon is None:
        raise InputError("--carbon-source says where --carbon came from, but no --carbon was given.")
    sessions = session_file(
        file,
        start_column=start_column,
        end_column=end_column,
        duration_column=duration_column,
        charging_time_column=charging_time_column,
        energy_column=energy_column,
        port_column=port_column,
        vehicle_column=vehicle_column,
        session_column=session_column,
        energy_unit=energy_unit,
        duration_unit=duration_unit,
        date_order=date_order,
        decimal=decimal,
        ignore_offsets=ignore_offsets,
        encoding=encoding,
        sheet=sheet,
        file_timezone=file_timezone,
        unswap_dates=unswap_dates,
        assume_kw=assume_kw,
        layouts=layouts,
    )
    intensity = carbon_spec(
        carbon,
        unit=carbon_unit,
        column=carbon_column,
        time_column=carbon_time_column,
        timezone=carbon_timezone,
        date_order=carbon_date_order,
        decimal=carbon_decimal,
        shift=carbon_shift,
        fallback=carbon_fallback,
        source=carbon_source,
        time_marks=carbon_time_marks,
        unswap_dates=carbon_unswap_dates,
        sheet=carbon_sheet,
        layouts=carbon_layouts,
    )
    prices = price_spec(
        price,
        price_window,
        currency=currency,
        demand_charge_per_kw=price_demand_charge_per_kw,
        unit=price_unit,
        column=price_column,
        time_column=price_time_column,
        timezone=price_timezone,
        date_order=price_date_order,
        decimal=price_decimal,
        shift=price_shift,
        fallback=price_fallback,
        time_marks=price_time_marks,
        unswap_dates=price_unswap_dates,
        sheet=price_sheet,
        layouts=price_layouts,
    )
    avoided = _avoided(
        ev_kwh_per_100km=ev_kwh_per_100km, fuel_l_per_100km=fuel_l_per_100km, fuel_kg_per_l=fuel_kg_per_l
    )
    booked = read_account(
        sessions,
        timezone,
        None if carbon is None else intensity,
        prices,
        avoided,
        allow_partial=allow_partial,
    )
    warnings = print_warnings(booked.meta["warnings"], booked.flags)
    print_findings(booked.meta)
    said = "warning" if warnings == 1 else f"{warnings} warnings"
    if strict and warnings:
        raise InputError(f"--strict allows no warning, so nothing was written. See the {said} above.")
    inputs = [spec.file for spec in (sessions, intensity, prices) if spec and spec.file]
    with claim_folder(out or fresh_folder(file.stem), RUN_FILES) as folder:
        folder.check(REPORT_NAMES, inputs, may_replace=overwrite)
        folder.set_aside()
        booked.save(folder.path)
        summary = write_results(folder.path)
        folder.mark_started()
    print_summary(summary, folder.path)
    if warnings:
        typer.echo(f"Read the {said} at the top before you rely on these figures.", err=True)


def _avoided(**flags: float | None) -> "AvoidedSpec":
    from pydantic import ValidationError

    from scenarios.avoided import AvoidedSpec
    from scenarios.errors import InputError

    try:
        return AvoidedSpec.model_validate({key: value for key, value in flags.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"--{str(first['loc'][0]).replace('_', '-')}: {first['msg']}") from None
