"""The limit on open files, which every listener and connection counts against."""

import os
import sys
from contextlib import suppress

from charger_drivers.errors import LinkError

# For the ledger, logs and the web page.
_SPARE = 24


def require_descriptors(count: int, purpose: str, *, hoped: int = 0) -> None:
    """Make room for `count` more sockets, and for `hoped` if that is allowed, or raise LinkError."""
    if sys.platform == "win32":
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY:
        return
    try:
        taken = len(os.listdir("/dev/fd")) + _SPARE  # noqa: PTH208
    except OSError:
        taken = 2 * _SPARE
    for wanted in (taken + max(count, hoped), taken + count):
        allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        if soft < allowed:
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
                soft = allowed
    if soft < taken + count:
        raise LinkError(
            f"{purpose} need about {taken + count} open files, and the limit is {soft}. "
            "Raise it with `ulimit -n`, or use fewer TCP ports."
        )
