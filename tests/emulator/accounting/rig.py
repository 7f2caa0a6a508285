"""Two 10 kW ports and their books, with no engine. Times are minutes after 22:00 on 31 January in Oslo.

    minutes    month     g/kWh           price
    0-60       January   100             1
    60-90      January   200 (fallback)  1
    90-120     January   200 (fallback)  3
    from 120   February  400             3

A load row ends at each of these times, and then every hour. In UTC it is January until minute 180.
"""

import sqlite3
from datetime import datetime
from math import nan
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from charger_drivers.interface import Readings, Reply, Traits
from emulator.accounting.bookkeeper import Bookkeeper
from emulator.accounting.events import EventLog
from emulator.accounting.formats import create_tables
from emulator.accounting.intervals import READ_TOGETHER
from emulator.accounting.ledger import Ledger
from emulator.accounting.load_log import LoadLog, SiteTerms
from emulator.accounting.meter_guard import MeterGuard
from emulator.accounting.meter_judge import MeterJudge
from emulator.accounting.row_grid import RowGrid
from scenarios.records import Rate
from scenarios.series import StepSeries
from stations.pilot import Pilot

ZONE = ZoneInfo("Europe/Oslo")
START_MS = round(datetime(2025, 1, 31, 22, tzinfo=ZONE).timestamp() * 1000)
JANUARY, FEBRUARY = "2025-01", "2025-02"
AMOUNTS = "energy_kwh, co2_kg, cost"
PORT, CAR = 1, 2  # the ones that a test means unless it says otherwise


def ms(minute):
    return START_MS + round(minute * 60_000)


def minutes(column):
    return f"({column} - {START_MS}) / 60000.0"


def steps(values):
    return StepSeries(np.array([ms(minute) for minute in values]), np.array([*values.values()], dtype=float))


CARBON = Rate(steps({0: 100, 60: 200, 120: 400}), steps({0: 0, 60: 1, 120: 0}), False, "", None, ())
PRICE = Rate(steps({0: 1, 90: 3}), steps({0: 0}), False, "", None, ())


class Rig:
    """Its meters must count 80% of the power, and may be out by twice their resolution."""

    def __init__(
        self,
        *,
        start=0,
        carbon=CARBON,
        priced=True,
        site=SiteTerms(),  # noqa: B008
        source=None,
        resolution_kwh=0.001,
        lifetime=True,
    ):
        self.ledger = Ledger(Path(), sqlite3.connect(":memory:"))
        create_tables(self.ledger.connection)
        self.ledger.insert("port_rows", {"id": [0, 1], "name": ["A", "B"]})
        self.ledger.insert("vehicle_rows", {"id": [0, 1, 2], "name": ["unknown", "Ada", "Bo"]})
        grid = RowGrid(carbon, PRICE if priced else None, ZONE, 3_600_000, ms(0))
        self.load = LoadLog(self.ledger, grid, site, ms(start))
        self.books = Bookkeeper(
            self.ledger,
            self.load,
            rating_kw=np.full(2, 10.0),
            slack_kwh=np.full(2, np.inf),
            vehicles=2,
            source=source,
        )
        self.kw = [0.0, 0.0]
        traits = Traits(
            np.ones(2), np.full(2, resolution_kwh), np.full(2, lifetime), np.zeros(2), *np.ones((2, 2), bool)
        )
        judge = MeterJudge(np.full(2, 10.0), np.full(2, 0.8), traits)
        self.guard = MeterGuard(judge, self.books, EventLog(self.ledger))
        self.now_ms = ms(start)

    def go_to(self, minute):
        """Move the clock. Polls at the ends of the load rows before then show nothing new."""
        read_ms = self.books.intervals.read_ms
        for end_ms in self.load.grid.ends_between(read_ms, max(ms(minute) - 1, read_ms))[:-1]:
            self.now_ms = end_ms
            self.end_span()
        self.now_ms = ms(minute)

    def end_span(self, *kw, quality=READ_TOGETHER):
        self.kw = list(kw or self.kw)
        self.books.book_span([self.now_ms], np.array([self.kw], float), [sum(self.kw)], quality)

    def arrive(self, minute, vehicle=CAR, port=PORT, **details):
        self.go_to(minute)
        self.end_span()
        self.books.open(np.array([port]), vehicle, self.now_ms, **details)

    def leave(self, minute, port=PORT):
        self.go_to(minute)
        self.end_span()
        self.books.close(np.array([port]), self.now_ms)

    def book(self, minute, kwh, port=PORT):
        self.go_to(minute)
        self.books.book(np.array([port]), np.array([float(kwh)]))
        self.end_span()

    def read(self, minute, meter_kwh, kw, state=Pilot.C, reply=Reply.ANSWERED, age_minutes=0):
        """Give the guard a reading of PORT, beside one of the idle port 0. Return whether it is in doubt."""
        self.go_to(minute)
        idle = (Reply.ANSWERED, self.now_ms, Pilot.A, 0.0, 0.0, 0, 0.0, 7.0)
        given = (reply, ms(minute - age_minutes), state, 16.0, 0.0, 3, kw * 1000.0, meter_kwh)
        readings = Readings(*map(np.array, zip(idle, given, strict=True)))
        other, doubtful = self.guard.take(np.arange(2), slice(None), readings, self.now_ms)
        self.end_span()
        assert not other
        return doubtful

    def miss(self, minute):
        """PORT does not answer."""
        return self.read(minute, nan, nan, reply=Reply.FAILED)

    def select(self, columns, table):
        """The table's rows as they stand now, with numbers rounded to six decimals."""
        self.end_span()
        self.books.write_totals(self.now_ms)
        rows = self.ledger.connection.execute(f"SELECT {columns} FROM {table}")
        return [tuple(round(cell, 6) if isinstance(cell, float) else cell for cell in row) for row in rows]

    def sessions(self, columns="vehicle, energy_kwh, estimated"):
        return self.select(columns, "session_rows")

    def months(self):
        return self.select(f"month, vehicle, sessions, {AMOUNTS}", "vehicle_month_rows")

    def load_rows(self, columns=AMOUNTS):
        return self.select(f"{minutes('start_ms')}, {minutes('end_ms')}, {columns}", "load_rows")

    def events(self, columns="kind"):
        """The minute and these columns of each event, all of which must be PORT's."""
        assert set(self.select("port", "event_rows")) <= {(PORT,)}
        return self.select(f"{minutes('time_ms')}, {columns}", "event_rows")
