"""Each vehicle's sessions and amounts by the month."""

from zoneinfo import ZoneInfo

import numpy as np

from emulator.accounting.calendar import month_end_ms, month_of
from emulator.accounting.ledger import Ledger
from emulator.accounting.load_log import AMOUNTS, amount_columns
from stations.arrays import Floats, Ints


class MonthTotals:
    """Holds the present month. `amounts` is without the open sessions, and `kinds` are the amounts in use."""

    saved_state = "month amounts sessions"

    def __init__(
        self, ledger: Ledger, zone: ZoneInfo, start_ms: int, vehicles: int, kinds: list[int]
    ) -> None:
        self._ledger, self._zone, self._kinds = ledger, zone, kinds
        self.month = month_of(start_ms, zone)
        self.amounts, self.sessions = np.zeros((len(AMOUNTS), vehicles + 1)), np.zeros(vehicles + 1, np.int64)

    @property
    def end_ms(self) -> int:
        return month_end_ms(self.month, self._zone)

    def make_room_for(self, vehicle: int) -> None:
        if (missing := vehicle + 1 - len(self.sessions)) > 0:
            self.sessions = np.pad(self.sessions, (0, missing))
            self.amounts = np.pad(self.amounts, ((0, 0), (0, missing)))

    def add(self, month: str, vehicle: int, sessions: int, amounts: Floats) -> None:
        """Add to the present month or a past one."""
        if month >= self.month:
            self.sessions[vehicle] += sessions
            self.amounts[:, vehicle] += amounts
            return
        added = {"sessions": sessions, **amount_columns(amounts, self._kinds)}
        self._ledger.connection.execute(
            f"INSERT INTO vehicle_month_rows (month, vehicle, {', '.join(added)})"
            f" VALUES (?, ?{', ?' * len(added)}) ON CONFLICT DO UPDATE"
            f" SET {', '.join(f'{name} = {name} + excluded.{name}' for name in added)}",
            (month, vehicle, *added.values()),
        )

    def drop_if_empty(self, vehicle: int) -> None:
        """Delete a vehicle's rows that may have nothing left, since `write` would not replace them."""
        self._ledger.connection.execute(
            "DELETE FROM vehicle_month_rows"
            " WHERE vehicle = ? AND (month = ? OR sessions = 0 AND energy_kwh < 1e-9)",
            (vehicle, self.month),
        )

    def write(self, open_vehicle: Ints, open_amounts: Floats) -> None:
        """Write the present month, with what each port's open session has had in it."""
        amounts = self.amounts.copy()
        for kind in self._kinds:
            np.add.at(amounts[kind], open_vehicle, open_amounts[kind])
        vehicles = np.flatnonzero((self.sessions > 0) | (amounts[0] > 0))
        columns = {"month": self.month, "vehicle": vehicles, "sessions": self.sessions[vehicles]}
        self._ledger.insert("vehicle_month_rows", columns | amount_columns(amounts[:, vehicles], self._kinds))

    def begin_next(self) -> None:
        self.month = month_of(self.end_ms, self._zone)
        self.amounts[:] = self.sessions[:] = 0
