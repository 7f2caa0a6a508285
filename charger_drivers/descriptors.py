"""The limit on open files, which every listener and connection counts against."""

import os
import sys
from contextlib import suppress

from charger_drivers.errors import LinkError

# For the ledger, logs and the web page.
_SPARE = 24


def require_descriptors(count: int, purpose: str, *, preferred: int = 0) -> None:
    """Raise the limit to fit `count` more sockets, or `preferred` if allowed. LinkError if it cannot."""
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
    for wanted in (taken + max(count, preferred), taken + count):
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
