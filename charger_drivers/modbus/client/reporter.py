"""A port's notices, each of which is given once for as long as its cause lasts."""

from charger_drivers.event_kinds import EventKind
from charger_drivers.interface import Notice


class Reporter:
    """`standing` has the subjects that have been reported. Discarding one lets it be reported again."""

    def __init__(self, port: int, notices: list[Notice]) -> None:
        self._port, self._notices = port, notices
        self.standing: set[str] = set()

    def report_once(self, kind: EventKind, detail: str, subject: str = "") -> None:
        """Give a notice, unless its subject, which is by default its kind, is standing."""
        if (subject or kind) not in self.standing:
            self.standing.add(subject or kind)
            self._notices.append(Notice(self._port, kind, detail))
