"""The names of a run's vehicles, which grow in number as chargers report new cards."""

from functools import cached_property

from emulator.accounting.ledger import Ledger
from emulator.visits import UNKNOWN_VEHICLE


class VehicleNames:
    """Looks vehicles up in the ledger, so a resumed run knows those that were added before.

    `planned` is the number of vehicles that the scenario brings.
    """

    def __init__(self, ledger: Ledger, planned: int) -> None:
        self._ledger, self._planned = ledger, planned

    def name_of(self, vehicle: int) -> str:
        """The name of the vehicle with this number."""
        query = "SELECT name FROM vehicle_rows WHERE id = ?"
        return str(self._ledger.connection.execute(query, (vehicle,)).fetchone()[0])

    def number_of(self, name: str) -> int:
        """The number of the vehicle with this name, which is added if it is new."""
        # JSON can carry half of a surrogate pair, which SQLite refuses.
        name = name.encode(errors="backslashreplace").decode() or "unknown"
        if name not in self._numbers:
            query = "SELECT max(coalesce(max(id), 0), ?) + 1 FROM vehicle_rows"
            (self._numbers[name],) = self._ledger.connection.execute(query, (self._planned,)).fetchone()
            self._ledger.add_rows("vehicle_rows", [(self._numbers[name], name)])
        return self._numbers[name]

    @cached_property
    def _numbers(self) -> dict[str, int]:
        rows = self._ledger.connection.execute("SELECT name, id FROM vehicle_rows")
        return dict(rows) | {"unknown": UNKNOWN_VEHICLE}
