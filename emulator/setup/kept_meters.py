"""The file in which `serve --keep-meters` keeps the counters of its ports and site meters."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from scenarios.errors import InputError
from scenarios.validation_errors import explain

# Enough for the most ports that a station may have.
_MOST_BYTES = 50_000_000

Kwh = Annotated[float, Field(ge=0, le=1e12)]


class MeterCounters(BaseModel):
    """The counters of one of the site's meters."""

    model_config = ConfigDict(extra="forbid")

    import_kwh: Kwh
    export_kwh: Kwh
    phase_import_kwh: tuple[Kwh, Kwh, Kwh]
    phase_export_kwh: tuple[Kwh, Kwh, Kwh]


class KeptMeters(BaseModel):
    """Counters by the names of their ports and meters. The first key tells the file from any other."""

    model_config = ConfigDict(extra="forbid")

    chargeloop_meters: Literal[1]
    ports_kwh: dict[str, Kwh] = {}
    meters: dict[str, MeterCounters] = {}


def read_kept_meters(path: Path | None) -> KeptMeters:
    """No counters if there is no such file yet. Raises InputError for any file but one of these."""
    nothing = KeptMeters(chargeloop_meters=1)
    if path is None:
        return nothing
    place = f"--keep-meters {path}"
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{place}: this is not a file. Give the name of one, such as meters.json.")
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES)
    except FileNotFoundError:
        return nothing
    except OSError as error:
        raise InputError(f"{place}: it cannot be read ({error.strerror}).") from None
    try:
        return KeptMeters.model_validate_json(data.removeprefix(b"\xef\xbb\xbf")) if data else nothing
    except ValidationError as error:
        if b'"chargeloop_meters"' not in data:
            raise InputError(f"{place}: chargeloop did not write this file, so it is not replaced.") from None
        raise InputError(f"{place}: {explain(error, KeptMeters)}") from None
