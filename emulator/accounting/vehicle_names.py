"""The names of a run's vehicles, which grow in number as chargers report new cards."""

from functools import cached_property

from emulator.accounting.ledger import Ledger
from emulator.core.vehicles import UNKNOWN_VEHICLE


class VehicleNames:
    """The vehicles of the ledger, so a resumed run knows those that were added before."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._names: dict[int, str] = dict(ledger.connection.execute("SELECT id, name FROM vehicle_rows"))

    def name_of(self, vehicle: int) -> str:
        """The name of the vehicle with this number."""
        return self._names[vehicle]

    def number_of(self, name: str) -> int:
        """The number of the vehicle with this name, which is added if it is new."""
        # JSON can carry half of a surrogate pair, which SQLite refuses.
        name = name.encode(errors="backslashreplace").decode() or "unknown"
        if name not in self._numbers:
            vehicle = self._numbers[name] = len(self._names)
            self._names[vehicle] = name
            self._ledger.add_rows("vehicle_rows", [(vehicle, name)])
        return self._numbers[name]

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: vehicle for vehicle, name in self._names.items()} | {"unknown": UNKNOWN_VEHICLE}
