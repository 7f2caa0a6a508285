"""Small files for the readers' tests, and plain views of what was read."""

from datetime import UTC, datetime

import pytest

from scenarios.errors import InputError
from scenarios.flags import carbon_spec, session_file
from scenarios.readers.series import read_carbon
from scenarios.readers.sessions import read_sessions
from scenarios.records import DOUBT


def ms(text):
    return round(datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp() * 1000)


def utc(times_ms):
    return [datetime.fromtimestamp(time / 1000, UTC).strftime("%Y-%m-%d %H:%M") for time in times_ms]


def named(labels):
    return [labels.names[code] if code >= 0 else None for code in labels.codes]


def save(folder, content):
    """Always under one name, since the extension must not matter."""
    path = folder / "export.dat"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def sessions(folder, content, timezone="UTC", **overrides):
    return read_sessions(session_file(save(folder, content), **overrides), timezone, as_flags=True)


def carbon(folder, content, span=None, zone="UTC", needed=None, **overrides):
    """Without a span, no time needs to be covered."""
    spec = carbon_spec(str(save(folder, content)), **overrides)
    start_ms, end_ms = map(ms, span) if span else (0, 0)
    return read_carbon(spec, start_ms, end_ms, zone, as_flags=True, needed=needed if span else ([], []))


def refusal(read, *arguments, **options):
    with pytest.raises(InputError) as caught:
        read(*arguments, **options)
    return str(caught.value)


def doubts(read):
    """The doubts about how a log or a rate was read, by their topic."""
    return {flag.kind.removeprefix(DOUBT): flag.detail for flag in read.flags if flag.kind.startswith(DOUBT)}
