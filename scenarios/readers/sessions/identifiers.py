"""Each row's port, vehicle and session, from the columns that were named or found, with any doubts."""

from scenarios.inputs import SessionFile
from scenarios.readers.columns import Column, Table, list_columns
from scenarios.readers.sessions import identifier_columns
from scenarios.readers.sessions.evidence import Evidence
from scenarios.readers.sessions.names import check_spellings, read_names
from scenarios.readers.sessions.recurrence import Recurrence
from scenarios.readers.sessions.stays import Stays
from scenarios.records import Labels


def read_identifiers(
    table: Table, spec: SessionFile, stays: Stays, evidence: Evidence, plain: bool
) -> tuple[Labels, Labels, list[str], dict[str, str]]:
    """Each row's port, vehicle and session id, and the columns of each. Without ids their list is empty."""
    names: dict[str, str] = {}
    taken = stays.columns | set(evidence.meter[:2] if evidence.meter else ())
    for what in ("port", "vehicle", "session", "energy"):
        if override := getattr(spec, f"{what}_column"):
            taken.update(table.named(f"{what}_column", override))
    recurrence = Recurrence(table, stays)

    def chosen(what: str, found: list[Column]) -> list[Column]:
        if override := getattr(spec, f"{what}_column"):
            found = table.named(f"{what}_column", override)
        elif plain and (own := table.find(what)) and own not in found:
            found = [own]
        taken.update(found)
        names[what] = "+".join(column.name for column in found if not column.has_twin)
        table.findings.append(f"{what}: {' + '.join(map(str, found)) or 'none'}")
        return found

    named = []
    for what, find, most_overlapping in (
        ("port", identifier_columns.port_columns, 0.5),
        ("vehicle", identifier_columns.vehicle_columns, 0.3),
    ):
        is_guess = not getattr(spec, f"{what}_column")
        columns = chosen(what, find(table, taken, recurrence) if is_guess else [])
        named.append(labels := read_names(columns, len(table)))
        check_spellings(table, what, labels)
        if is_guess and not plain and (cause := recurrence.objection(labels, most_overlapping)):
            guess = f"{' + '.join(map(str, columns))} is taken as the {what}, but {cause}"
            table.doubt_guess(f"{what}s", guess, f"{what}_column")
    session = identifier_columns.session_names(
        chosen("session", identifier_columns.session_columns(table, taken))
    )
    lacking = [
        what
        for what, own in zip(("port", "vehicle"), named, strict=True)
        if not (own.names or getattr(spec, f"{what}_column"))
    ]
    if lacking and (possible := identifier_columns.possible_names(table, taken, recurrence)):
        either = " or ".join(f"the {what} ({table.options.name(f'{what}_column')})" for what in lacking)
        table.findings.append(f"unused: {list_columns(possible[:3])}, which could be {either}")
    return named[0], named[1], session, names
