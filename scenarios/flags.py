"""The sections that a command's flags stand for. Errors name the flag."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from scenarios.errors import InputError
from scenarios.fields import Section
from scenarios.inputs import CarbonSpec, PriceSpec, SessionFile
from scenarios.validation_errors import explain, first_validation_error

_S = TypeVar("_S", bound=Section)


def from_flags(section: type[_S], prefix: str, keys: Mapping[str, object]) -> _S:
    """The section with these keys, of which those that are None are left out."""
    try:
        return section.model_validate({key: value for key, value in keys.items() if value is not None})
    except ValidationError as error:
        key = "".join(first_validation_error(error, section)[0][:1]).rstrip("_")
        key = {"g_per_kwh": "", "per_kwh": "", "file": "", "windows": "window"}.get(key, key)
        flag = (prefix + key.replace("_", "-")).rstrip("-")
        raise InputError(explain(error, section, flag)) from None


def keys_of(section: type[Section], flags: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """The flags that were given for the keys of a section, by key."""
    given = {key: flags.get(prefix + key) for key in section.model_fields}
    return {key: value for key, value in given.items() if value is not None and value is not False}


def session_file(file: Path | str, **overrides: object) -> SessionFile:
    """The section that a file argument and its flags stand for."""
    return from_flags(SessionFile, "--", {"file": file, **overrides})


def carbon_spec(value: object, **overrides: object) -> CarbonSpec:
    """The section that `--carbon NUMBER|FILE` and its flags stand for."""
    return from_flags(CarbonSpec, "--carbon-", {**_number_or_file(value, "g_per_kwh"), **overrides})


def price_spec(value: object, windows: list[str] | None = None, **overrides: object) -> PriceSpec | None:
    """The section for `--price NUMBER|FILE` and `--price-window 18:00-22:00=0.4`; None without any flag."""
    keys = {**_number_or_file(value, "per_kwh"), **overrides}
    if not windows and all(given in (None, "") for given in keys.values()):
        return None
    return from_flags(PriceSpec, "--price-", {**keys, "windows": [_window(text) for text in windows or ()]})


def _window(text: str) -> dict[str, object]:
    match = re.fullmatch(r"\s*([\d:]+)\s*[-–]\s*([\d:]+)\s*=\s*(-?\d*[.,]?\d+)\s*", text)
    if not match:
        raise InputError(f"--price-window: cannot read '{text}'; write it as in 18:00-22:00=0.4")
    return {"start": match[1], "end": match[2], "per_kwh": float(match[3].replace(",", "."))}


def _number_or_file(value: object, key: str) -> dict[str, object]:
    if re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", str(value).strip(), re.IGNORECASE):
        return {key: float(str(value).replace(",", "."))}
    return {"file": value}
