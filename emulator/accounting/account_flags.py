"""The flags of `account` and `report`, which are also the keywords of `chargeloop.account`."""

from collections.abc import Mapping

# By the flag's name: what it takes, and its help. One that takes nothing is a switch, and "..." repeats.
Flags = Mapping[str, tuple[str, str]]

_TABLE_FILE: Flags = {
    "date_order": ("ORDER", "dmy, mdy or ymd."),
    "time_format": ("FORMAT...", 'How times are written, as in "%d.%m.%Y %H:%M". Repeatable.'),
    "number_format": ("FORMAT...", 'What stands around a number, as in "about # kWh". Repeatable.'),
    "decimal": ("MARK", "The file's decimal mark: . or ,"),
    "encoding": ("NAME", "The file's encoding, such as cp1252."),
    "separator": ("MARK", "The file's separator: , ; | or tab."),
    "sheet": ("NAME", "The sheet of an xlsx file."),
}
SCOPE: Flags = {
    "from_": ("DATE", "Leave out what came before this day."),
    "to": ("DATE", "Leave out what came after this day."),
    "group_by": ("COLUMN", "Add up by this column of the logs or of --vehicles, such as a department."),
    "vehicles": ("FILE", "A table of vehicles that has the column of --group-by."),
    "contracts": ("FILE", "For market-based CO₂: a table of name, start, end, kwh and g_per_kwh."),
    "residual_carbon": ("NUMBER", "The g/kWh of grid energy that no contract covers."),
}
SCOPE_FILES: Flags = {
    **{
        f"contracts_{key}": _TABLE_FILE[key]
        for key in ("date_order", "decimal", "encoding", "separator", "sheet")
    },
    **{f"vehicles_{key}": _TABLE_FILE[key] for key in ("encoding", "separator", "sheet")},
}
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
    **_TABLE_FILE,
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


ACCOUNT_FLAGS: Flags = {
    **_ACCOUNT,
    **SCOPE,
    **_LOG,
    **_ANY_FILE,
    **_series("carbon", "g/kWh, kg/kWh, kg/MWh, t/MWh, lb/MWh or lb/kWh."),
    **_series("price", "/kWh, /MWh or ct/kWh."),
    **SCOPE_FILES,
}
