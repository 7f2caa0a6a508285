"""The faults that are in force on a charge point, by their names in scenarios/fault_kinds.py."""


class Faults(dict[str, dict[int, tuple[float, float]]]):
    """For each kind, the ports that have it, with its delay and jitter in s. One port affects the whole."""

    def __init__(self) -> None:
        self.struck: dict[str, int] = {}  # how many chances each fault has had since it began

    @property
    def silent(self) -> bool:
        """Whether answers come too late or never."""
        return "no-reply" in self or "late-reply" in self

    def set(self, port: int, kind: str, active: bool, delay_s: float, jitter_s: float) -> None:
        """Start or end a kind of fault on a port."""
        if active:
            self.setdefault(kind, {})[port] = (delay_s, jitter_s)
        elif self.get(kind, {}).pop(port, None) and not self[kind]:
            del self[kind]
            self.struck.pop(kind, None)

    def strikes(self, kind: str, *, every: int | None = None) -> bool:
        """Whether a fault is in force and this is its first chance, or `every` chances after a strike."""
        if kind not in self:
            return False
        chances = self.struck.get(kind, 0)
        self.struck[kind] = chances + 1
        return (chances % every if every else chances) == 0

    def delay_s(self, share_of_jitter: float) -> float:
        """How long an answer is held back."""
        slow = [self[kind].values() for kind in ("delay", "late-reply") if kind in self]
        return sum(max(delay + jitter * share_of_jitter for delay, jitter in each) for each in slow)
