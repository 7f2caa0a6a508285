"""Accounts for a recorded session log: reading the inputs, and the ledger that they give."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from emulator.accounting.booking import Columns, book_log, charges_of, shared_month_ends
from emulator.accounting.ledger import Ledger
from emulator.accounting.provenance import provenance
from emulator.accounting.writing import writing_ledger
from scenarios.arrays import Bools
from scenarios.avoided import AvoidedSpec
from scenarios.errors import InputError
from scenarios.flags import carbon_spec, from_flags, keys_of, price_spec, session_file
from scenarios.inputs import CarbonSpec, PriceSpec, SessionFile
from scenarios.readers.series import read_carbon, read_price
from scenarios.readers.sessions import read_sessions
from scenarios.records import DOUBT, Flag, Rate, SessionLog, SetAside

_ROWS_AT_ONCE = 50_000


@dataclass(frozen=True)
class Account:
    """Worked out in full before anything is written, so that bad input leaves nothing behind."""

    meta: dict[str, Any]
    tables: dict[str, Columns]
    set_aside: tuple[SetAside, ...]
    flags: tuple[Flag, ...]

    def save(self, folder: Path) -> None:
        """Write the ledger into the folder."""
        meta = {**self.meta, "status": "running"}
        with writing_ledger(folder), closing(Ledger.create(folder, meta)) as ledger:
            for table, columns in self.tables.items():
                given = {name: values for name, values in columns.items() if values is not None}
                for first in range(0, max(map(len, given.values())), _ROWS_AT_ONCE):
                    rows = slice(first, first + _ROWS_AT_ONCE)
                    ledger.insert(table, {name: values[rows] for name, values in given.items()})
            ledger.add_rows("set_aside", self.set_aside)
            ledger.add_rows("event_rows", [(int(at_ms), None, *flag) for at_ms, *flag in self.flags])
            ledger.set_meta({"status": "complete"})
            ledger.commit()


def read_account(file: Path, flags: Mapping[str, Any]) -> tuple[Account, list[Path]]:
    """Read the files that the flags of `account` name, and book the log. Also returns those files."""
    if flags.get("carbon_source") is not None and flags.get("carbon") is None:
        raise InputError("--carbon-source says where --carbon came from, but no --carbon was given.")
    sessions, timezone = session_file(file, **keys_of(SessionFile, flags)), flags.get("timezone")
    carbon = carbon_spec(flags.get("carbon"), **keys_of(CarbonSpec, flags, "carbon_"))
    price_keys = keys_of(PriceSpec, flags, "price_") | {"currency": flags.get("currency")}
    price = price_spec(flags.get("price"), flags.get("price_window"), **price_keys)
    avoided = from_flags(AvoidedSpec, "--", keys_of(AvoidedSpec, flags))
    log = read_sessions(sessions, timezone, as_flags=True)
    if log.mostly_set_aside and not flags.get("allow_partial"):
        doubts = " ".join(flag.detail for flag in log.flags if flag.kind.startswith(DOUBT))
        raise InputError(
            f"{doubts} That leaves too little for an account. Correct that, or pass --allow-partial to "
            f"book the rest. It was read as: {'; '.join(log.source.findings)}"
        )
    zone = timezone or "UTC"
    span = _span(log)
    needed = (log.charge_start_ms, log.charge_end_ms)
    rates = {"carbon": read_carbon(carbon, *span, zone, as_flags=True, needed=needed)}
    if price is not None:
        rates["price"] = read_price(price, *span, zone, as_flags=True, needed=needed)
    account = account_for(log, rates["carbon"], rates.get("price"), zone)
    account.meta.update(
        name=sessions.file.stem,
        demand_charge_per_kw=price and price.demand_charge_per_kw,
        currency=(price and price.currency) or None,
        avoided=avoided.model_dump(),
    )
    if flags.get("carbon") is None:
        account.meta["warnings"].append(
            f"No --carbon was given, so CO₂ is booked at a {rates['carbon'].description}. "
            "That is a default, not your grid's figure."
        )
    if timezone is None:
        account.meta["notes"].append("No --timezone was given, so days and months are those of UTC.")
    return account, [spec.file for spec in (sessions, carbon, price) if spec and spec.file]


def account_for(log: SessionLog, carbon: Rate, price: Rate | None, timezone: str) -> Account:
    """Book a log that has been read against rates that cover it."""
    rates = {"carbon": carbon} if price is None else {"carbon": carbon, "price": price}
    sources = {"sessions": log.source} | {role: rate.source for role, rate in rates.items() if rate.source}
    start_ms, end_ms = _span(log)
    meta = {
        "kind": "account",
        "name": log.source.name,
        "timezone": timezone,
        "start_ms": start_ms,
        "end_ms": end_ms,
        "reached_ms": end_ms,
        **provenance(sources),
        "carbon": carbon.description,
        "price": price and price.description,
        "notes": _spreading_notes(log),
        "warnings": [],
        "facts": {
            key: kwh for role, rate in rates.items() for key, kwh in _affected(log, role, rate).items()
        },
    }
    series = {"co2_kg": carbon.series} | ({"cost": price.series} if price else {})
    tables = book_log(log, series, ZoneInfo(timezone))
    meta["spread_over"] = [way for way, rows in _ways_of_spreading(log).items() if rows.any()]
    meta["assumed_kw"] = log.assumed_kw
    meta["session_months"] = shared_month_ends(log, series, ZoneInfo(timezone))
    flags = (*log.flags, *(flag for rate in rates.values() for flag in rate.flags))
    return Account(meta, tables, log.set_aside, flags)


def _span(log: SessionLog) -> tuple[int, int]:
    return int(log.start_ms.min()), int(log.end_ms.max())


def _affected(log: SessionLog, role: str, rate: Rate) -> dict[str, float]:
    """The energy for which a file's value was not that of its own time."""
    if rate.source is None:
        return {}
    charges = charges_of(log)
    fallback_kwh = charges.weighted(rate.fallback)
    shifted_kwh = float((charges.energy_kwh - fallback_kwh).sum()) if rate.shifted else 0.0
    return {f"{role}_fallback_kwh": float(fallback_kwh.sum()), f"{role}_shifted_kwh": shifted_kwh}


def _ways_of_spreading(log: SessionLog) -> dict[str, Bools]:
    """The sessions whose energy is spread over each kind of time."""
    instant = log.charge_end_ms == log.charge_start_ms
    assumed = np.zeros(len(log), np.bool_) if log.end_is_assumed is None else log.end_is_assumed & ~instant
    return {
        "charging time": log.has_charging_time & ~instant & ~assumed,
        "stay": ~log.has_charging_time & ~instant & ~assumed,
        "assumed time": assumed,
        "no time": instant,
    }


def _spreading_notes(log: SessionLog) -> list[str]:
    phrases = {
        "charging time": "spread evenly over the recorded charging time",
        "stay": "spread evenly over the stay, as the log gives no charging time,",
        "assumed time": f"booked at an assumed {log.assumed_kw or 0:g} kW, as the log gives no end,",
        "no time": "booked at the start, as it took no time,",
    }
    ways = {phrases[way]: rows for way, rows in _ways_of_spreading(log).items()}
    return [
        f"Energy is {way} for {np.count_nonzero(rows):,} of {len(log):,} sessions "
        f"({log.energy_kwh[rows].sum():,.3f} kWh)."
        for way, rows in ways.items()
        if rows.any()
    ]
