"""Accounts for recorded session logs: reading the inputs, and the ledger that they give."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from emulator.accounting.booking import Columns, book_log, charges_of
from emulator.accounting.ledger import Ledger
from emulator.accounting.provenance import described, provenance
from emulator.accounting.result_files import LEDGER_NAME
from emulator.accounting.scoping import Scoping, within
from emulator.accounting.spreading import midnights_around
from emulator.accounting.writing import writing_ledger
from scenarios.arrays import Bools
from scenarios.avoided import AvoidedSpec
from scenarios.errors import InputError
from scenarios.flags import carbon_spec, from_flags, keys_of, price_spec, session_file
from scenarios.inputs import CarbonSpec, PriceSpec, SessionFile
from scenarios.readers.series import read_carbon, read_price
from scenarios.readers.sessions import read_sessions
from scenarios.records import DOUBT, OUTSIDE, Change, Flag, Labels, Rate, SessionLog, SetAside
from scenarios.scope import Period, Scope, read_scope


@dataclass(frozen=True)
class Account:
    """Worked out in full before anything is written, so that bad input leaves nothing behind."""

    meta: dict[str, Any]
    tables: dict[str, Columns]
    rows: dict[str, Sequence[Sequence[object]]]  # of further tables
    flags: tuple[Flag, ...]
    changes: tuple[Change, ...]

    def save(self, folder: Path) -> None:
        """Write the ledger into the folder."""
        with writing_ledger(folder), Ledger.drafting(folder / LEDGER_NAME, self.meta) as ledger:
            for table, columns in self.tables.items():
                ledger.insert_many(table, columns)
            for table, rows in self.rows.items():
                ledger.add_rows(table, rows)
            ledger.add_rows("change_rows", self.changes)
            ledger.add_rows("event_rows", [(int(at_ms), None, *flag) for at_ms, *flag in self.flags])


def read_account(files: Sequence[Path], flags: Mapping[str, Any]) -> tuple[Account, list[Path]]:
    """Read the logs and the files that the flags of `account` name, and book them. Also returns all files."""
    if flags.get("carbon_source") is not None and flags.get("carbon") is None:
        raise InputError("--carbon-source says where --carbon came from, but no --carbon was given.")
    first = session_file(files[0], **keys_of(SessionFile, flags))
    later = [first.model_copy(update={"file": file.expanduser()}) for file in files[1:]]
    carbon = carbon_spec(flags.get("carbon"), **keys_of(CarbonSpec, flags, "carbon_"))
    price_keys = keys_of(PriceSpec, flags, "price_") | {"currency": flags.get("currency")}
    price = price_spec(flags.get("price"), flags.get("price_window"), **price_keys)
    avoided = from_flags(AvoidedSpec, "--", keys_of(AvoidedSpec, flags))
    scope, timezone = read_scope(flags), flags.get("timezone")
    log = read_sessions(first, timezone, later=later, group_by=scope.group_by, as_flags=True)
    if log.mostly_set_aside and not flags.get("allow_partial"):
        doubts = " ".join(flag.detail for flag in log.flags if flag.kind.startswith(DOUBT))
        raise InputError(
            f"{doubts} That leaves too little for an account. Correct that, or pass --allow-partial to "
            f"book the rest. It was read as: {'; '.join(log.source.findings)}"
        )
    zone = ZoneInfo(timezone or "UTC")
    cut = _within(log, scope.period(zone))
    keys: dict[str, Any] = {"as_flags": True, "needed": (cut.charge_start_ms, cut.charge_end_ms)}
    prices = read_price(price, *_span(log), zone.key, **keys) if price else None
    intensity = read_carbon(carbon, *_span(log), zone.key, **keys)
    account = account_for(log, intensity, prices, zone.key, scope, cut)
    account.meta.update(
        name=_name(files, flags.get("out")),
        demand_charge_per_kw=price and price.demand_charge_per_kw,
        currency=(price and price.currency) or None,
        avoided=avoided.model_dump(),
    )
    if flags.get("carbon") is None:
        account.meta["warnings"].append(
            f"No --carbon was given, so CO₂ is booked at a {intensity.description}. "
            "That is a default, not your grid's figure."
        )
    elif carbon.g_per_kwh == 0:
        account.meta["warnings"].append(
            "No grid has 0 g/kWh. Give your grid's intensity as --carbon, and a green tariff or certificates "
            "as --contracts, for a market-based figure beside it."
        )
    if timezone is None:
        account.meta["notes"].append("No --timezone was given, so days and months are those of UTC.")
    return account, [spec.file for spec in (first, *later, carbon, price) if spec and spec.file] + scope.files


def account_for(
    whole: SessionLog,
    carbon: Rate,
    price: Rate | None,
    timezone: str,
    scope: Scope | None = None,
    cut: SessionLog | None = None,
) -> Account:
    """Book a log that has been read, or its `cut` to the scope's period, against rates that cover that."""
    log, zone = cut or whole, ZoneInfo(timezone)
    scoping = Scoping(scope or Scope(), zone)
    period, rates = scoping.period, {"carbon": carbon} | ({"price": price} if price else {})
    market = scoping.market(charges_of(whole).kwh_before, _span(whole))
    groups = scoping.groups(log.groupings, log.vehicle, log.port)
    series = {"co2_kg": carbon, "cost": price}
    by_column = {name: rate.series for name, rate in series.items() if rate}
    sources = [("sessions", source) for source in log.sources]
    sources += [(role, rate.source) for role, rate in rates.items() if rate.source]
    start_ms, end_ms = period.or_else(*_span(log))
    facts = {key: kwh for role, rate in rates.items() for key, kwh in _affected(log, role, rate).items()}
    meta = {
        "kind": "account",
        "name": log.source.name,
        "status": "complete",
        "timezone": timezone,
        "start_ms": start_ms,
        "end_ms": end_ms,
        "reached_ms": end_ms,
        **provenance({}),
        "inputs": described([*sources, *scoping.sources.items()]),
        "carbon": carbon.description,
        "price": price and price.description,
        "notes": _spreading_notes(log),
        "warnings": scoping.warnings,
        "facts": facts,
        "spread_over": [way for way, rows in _ways_of_spreading(log).items() if rows.any()],
        "assumed_kw": log.assumed_kw,
        "market": market and market.meta,
        "group_by": scoping.scope.group_by,
    }
    if period.bounds_ms:
        # A later report with contracts must know of the energy that their terms have outside the period.
        days_ms = midnights_around(charges_of(whole), zone)
        outside_kwh = charges_of(whole).kwh_before(days_ms) - charges_of(log).kwh_before(days_ms)
        meta |= {
            "period": period,
            "kwh_outside_before": list(zip(days_ms.tolist(), outside_kwh.tolist(), strict=True)),
        }
        aside_kwh = sum(row.energy_kwh or 0 for row in log.set_aside[len(whole.set_aside) :])
        facts["outside_period_kwh"] = round(float(outside_kwh[-1]) - aside_kwh, 9) + 0
    tables = book_log(
        log, by_column | ({"co2_market_kg": market.series} if market else {}), zone, period, groups
    )
    files = np.broadcast_to(log.set_aside_file, len(log.set_aside)).tolist()
    rows: dict[str, Sequence[Sequence[object]]] = {
        "set_aside": [(*row, file) for row, file in zip(log.set_aside, files, strict=True)],
        "label_rows": [
            (name, json.dumps(labels.names), labels.codes.astype("<i4").tobytes())
            for name, labels in log.groupings.items()
        ],
    }
    own = [flag._replace(time_ms=start_ms) for flag in scoping.flags]
    flags = (*log.flags, *own, *(flag for rate in rates.values() for flag in rate.flags))
    return Account(
        meta, tables, rows, tuple(flag for flag in flags if _matters(flag, log, period)), log.changes
    )


def _name(files: Sequence[Path], out: str | Path | None) -> str:
    """One log's name. No single one stands for several, so they take that of the output folder."""
    if len(files) == 1:
        return files[0].stem
    return (out and Path(out).name) or f"{files[0].stem} and {len(files) - 1:,} more"


def _matters(flag: Flag, log: SessionLog, period: Period) -> bool:
    """A flag on a value outside the period does not."""
    is_general = flag.kind.startswith(DOUBT) or flag.detail.startswith("and ") or not period.bounds_ms
    return is_general or min(period.from_ms, log.start_ms.min()) <= flag.time_ms < period.to_ms


def _within(log: SessionLog, period: Period) -> SessionLog:
    """The log with each stay cut to the period, and with the rows that lie outside it set aside."""
    if not period.bounds_ms:
        return log
    began, took_energy = within(period, log.start_ms, log.charge_start_ms, log.charge_end_ms)
    if not (kept := began | took_energy).any():
        raise InputError("No session lies between --from and --to.")
    from_ms, to_ms = np.where(
        took_energy, np.clip([log.charge_start_ms, log.charge_end_ms], *period), log.start_ms
    )
    whole_ms = log.charge_end_ms - log.charge_start_ms
    share = np.where(whole_ms > 0, (to_ms - from_ms) / np.maximum(whole_ms, 1), took_energy)
    outside = map(SetAside, log.row[~kept].tolist(), [OUTSIDE] * len(log), log.energy_kwh[~kept].tolist())
    files = np.append(np.broadcast_to(log.set_aside_file, len(log.set_aside)), log.file[~kept])
    log = replace(log, charge_start_ms=from_ms, charge_end_ms=to_ms, energy_kwh=log.energy_kwh * share)
    if kept.all():
        return log
    columns = {
        field.name: getattr(log, field.name) for field in fields(log) if field.name != "set_aside_file"
    }
    rows: dict[str, Any] = {
        name: values[kept] for name, values in columns.items() if isinstance(values, np.ndarray)
    }
    rows |= {
        name: Labels(own.names, own.codes[kept]) for name, own in columns.items() if isinstance(own, Labels)
    }
    groupings = {name: Labels(own.names, own.codes[kept]) for name, own in log.groupings.items()}
    return replace(
        log, **rows, groupings=groupings, set_aside=(*log.set_aside, *outside), set_aside_file=files
    )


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
    power = f"{log.assumed_kw:g} kW" if log.assumed_kw else "power"
    phrases = {
        "charging time": "spread evenly over the recorded charging time",
        "stay": "spread evenly over the stay, as the log gives no charging time,",
        "assumed time": f"booked at an assumed {power}, as the log gives no end,",
        "no time": "booked at the start, as it took no time,",
    }
    ways = {phrases[way]: rows for way, rows in _ways_of_spreading(log).items()}
    return [
        f"Energy is {way} for {np.count_nonzero(rows):,} of {len(log):,} sessions "
        f"({log.energy_kwh[rows].sum():,.3f} kWh)."
        for way, rows in ways.items()
        if rows.any()
    ]
