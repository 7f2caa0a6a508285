"""The verdict on an outside controller, read from a ledger for the terminal, the report and JUnit XML."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from emulator.accounting.ledger import Ledger
from emulator.reports.measures import counted, time_text
from emulator.reports.tables import zone_of

_WITHOUT_FINDINGS = (
    "This verdict was given by an earlier chargeloop, which did not check that a controller was there and "
    "did not record what it counted or forgave. Serve the scenario again for a full verdict."
)


class Finding(NamedTuple):
    """Something that went wrong, with the reason why it counted or was forgiven."""

    time: str
    subject: str
    detail: str
    reason: str


class Findings(NamedTuple):
    """The findings that a ledger lists, in time order, and how many there were in all."""

    listed: list[Finding]
    total: int

    @property
    def unlisted(self) -> int:
        """How many the ledger has counted without keeping their details."""
        return max(self.total - len(self.listed), 0)


class Check(NamedTuple):
    """One thing that the controller is judged on."""

    name: str
    title: str
    allowed: int
    counted: Findings
    forgiven: Findings

    @property
    def failed(self) -> bool:
        """Whether more findings counted than the scenario allows."""
        return self.counted.total > self.allowed


class Verdict(NamedTuple):
    """The outcome, which is "pass", "fail" or "incomplete", and the checks behind it."""

    outcome: str
    checks: list[Check]
    # A run that has failed may also have stopped early, which leaves its other checks undecided.
    reached_end: bool
    caveat: str | None = None
    breakers: str | None = None  # whether one would have tripped

    @property
    def explanation(self) -> str:
        """The outcome in a sentence."""
        if self.outcome == "pass":
            forgiven = sum(check.forgiven.total for check in self.checks)
            return "The controller passed every check" + (
                f", with {counted(forgiven, 'finding')} forgiven." if forgiven else "."
            )
        if self.outcome == "fail":
            failed = sum(check.failed for check in self.checks)
            early = "" if self.reached_end else ", and the run did not reach its end"
            return f"The controller failed {failed} of {counted(len(self.checks), 'check')}{early}."
        return "Nothing has failed so far, but the run did not reach its end, so it does not pass."


def read_verdict(ledger: Ledger) -> Verdict | None:
    """The ledger's verdict, or None if its run had no `[verdict]` section or was not served."""
    meta, zone = ledger.meta(), zone_of(ledger)
    stored = meta.get("verdict") or _verdict_from_facts(meta)
    if stored is None:
        return None

    def findings(check: str, total: int, *, were_counted: bool) -> Findings:
        listed = [
            Finding(time_text(each["time_ms"], zone), each["subject"], each["detail"], each["reason"])
            for each in stored["findings"]
            if each["check"] == check and each["counted"] == were_counted
        ]
        return Findings(listed, total)

    checks = [
        Check(
            check["name"],
            check["title"],
            check["allowed"],
            findings(check["name"], check["count"], were_counted=True),
            findings(check["name"], check["forgiven"], were_counted=False),
        )
        for check in stored["checks"]
    ]
    outcome = stored["outcome"]
    reached_end = outcome == "pass" or (outcome == "fail" and meta.get("status") == "complete")
    caveat = None if meta.get("verdict") else _WITHOUT_FINDINGS
    return Verdict(outcome, checks, reached_end, caveat, stored.get("breakers"))


def _verdict_from_facts(meta: Mapping[str, Any]) -> dict[str, Any] | None:
    """A ledger of chargeloop 0.1.0 has only the outcome and three counts. Its scenario has the allowances."""
    facts = meta.get("facts") or {}
    if "verdict" not in facts:
        return None
    spec = meta["scenario"]["verdict"]
    titles = {
        "limit_violations": "Limit violations past the reaction time",
        "watchdog_expiries": "Watchdog expiries on reachable chargers",
        "cars_uncharged": f"Cars that left with under {spec['charged_share']:.0%} of their need",
    }
    checks = [
        {
            "name": name,
            "title": title,
            "count": facts[f"verdict_{name}"],
            "allowed": spec[name],
            "forgiven": 0,
        }
        for name, title in titles.items()
    ]
    return {"outcome": facts["verdict"], "checks": checks, "findings": []}
