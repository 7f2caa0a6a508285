import ast
import re
from pathlib import Path

from emulator.accounting.event_kinds import EVENT_KINDS

ROOT = Path(__file__).parents[3]
RECORDERS = re.compile(r"_?(record|notify|Notice|report|report_once|warn_once)")


def kinds_in(path):
    """The first text without a space that each call of a recorder is given."""
    for call in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(call, ast.Call) and RECORDERS.fullmatch(ast.unparse(call.func).rpartition(".")[2]):
            texts = [each.value for each in call.args if isinstance(each, ast.Constant)]
            yield from [text for text in texts if re.fullmatch("[a-z-]+", str(text))][:1]


def test_every_kind_that_the_source_records_is_listed_so_that_its_counter_starts_at_zero():
    paths = [path for package in ("emulator", "charger_drivers") for path in (ROOT / package).rglob("*.py")]
    recording = [
        path for path in paths if re.search(r"record\(|otif|Notice|_report|_once", path.read_text("utf-8"))
    ]
    found = {kind for path in recording for kind in kinds_in(path)}
    assert {"unreachable", "watchdog-expired", "stale-reply"} < found
    assert found - EVENT_KINDS == set()
