"""What a ledger says of the software and the files that it came from."""

import platform
from collections.abc import Iterable, Mapping
from functools import cache
from importlib import metadata

from scenarios.records import Source

# Looking one up takes longer than a short run.
version = cache(metadata.version)


def provenance(sources: Mapping[str, Source], *packages: str) -> dict[str, object]:
    """The meta keys `versions` and `inputs`. `sources` are by role: sessions, carbon or price."""
    versions = {"chargeloop": version("chargeloop"), "python": platform.python_version()}
    return {
        "versions": versions | {package: version(package) for package in ("numpy", "tzdata", *packages)},
        "inputs": described(sources.items()),
    }


def described(sources: Iterable[tuple[str, Source]]) -> list[dict[str, object]]:
    """These files, each with its role, as the meta key `inputs` has them."""
    return [{"role": role, **source._asdict()} for role, source in sources]
