"""The scenario's `[ocpp]`, and the passwords that are kept out of it."""

import json
import os
import re
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from scenarios.errors import InputError
from scenarios.fields import InputPath, PositiveDuration, Section, as_list, format_duration

PASSWORD_VARIABLE = "CHARGELOOP_OCPP_PASSWORD"
MOST_PASSWORD_FILE_BYTES = 10_000_000
# The keys that apply to real chargers. Of these, `WRITING_KEYS` need --allow-writes.
WRITING_KEYS = frozenset({"sample_interval", "limit_life"})
CENTRAL_SYSTEM_KEYS = WRITING_KEYS | {"listen", "certificate", "private_key", "timeout", "cards"}


def _check_identity(identity: str) -> str:
    # A slash would split the URL's last part, and a colon the user name from the password.
    if not (0 < len(identity) <= 48 and identity.isprintable()) or re.search(r"[/:]|^\s|\s$", identity):
        raise ValueError("write 1 to 48 characters, with no '/' or ':' and no space at either end")
    return identity


OcppId = Annotated[str, AfterValidator(_check_identity)]
IdTag = Annotated[str, Field(min_length=1, max_length=20)]
IdTags = Annotated[tuple[IdTag, ...], BeforeValidator(as_list)]


class OcppSpec(Section):
    """The scenario's `[ocpp]`. Durations are in ms. It holds no password, because reports show it."""

    password_file: InputPath | None = None

    # For `run`, as the central system of real chargers.
    listen: str = "127.0.0.1:9000"
    certificate: InputPath | None = None
    private_key: InputPath | None = None
    timeout: PositiveDuration = 10_000
    sample_interval: PositiveDuration = 10_000
    limit_life: PositiveDuration = 120_000
    cards: IdTags | None = None

    # For `serve --ocpp`, as charge points.
    clock: Literal["auto", "wall", "station"] = "auto"
    ca_file: InputPath | None = None
    use_proxy: bool = False
    id_tag: IdTag | None = None
    vendor: Annotated[str, Field(min_length=1, max_length=20)] = "chargeloop"
    model: Annotated[str, Field(min_length=1, max_length=20)] = "emulated"
    auto_start: bool = True
    configuration: dict[str, str | int | bool] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.private_key and not self.certificate:
            raise ValueError("private_key needs a certificate")
        for key in ("sample_interval", "limit_life"):
            if getattr(self, key) % 1000:
                raise ValueError(f"{key} is {format_duration(getattr(self, key))}, but must be whole seconds")
        if not 3000 <= self.limit_life <= 86_400_000:
            raise ValueError("limit_life must lie between 3s and 1d")
        return self


def has_passwords(spec: OcppSpec) -> bool:
    """Whether a file or the environment gives any password."""
    given = (value for name, value in os.environ.items() if name.startswith(PASSWORD_VARIABLE))
    return spec.password_file is not None or any(given)


def password_variable(identity: str) -> str:
    """The environment variable for one charger's password."""
    return f"{PASSWORD_VARIABLE}_{re.sub('[^A-Z0-9]', '_', identity.upper())}"


def read_passwords(spec: OcppSpec, identities: Collection[str]) -> dict[str, str]:
    """The password of each charger that has one: from its own variable, the file, or the common variable."""
    filed = _read_password_file(spec.password_file) if spec.password_file else {}
    common = os.environ.get(PASSWORD_VARIABLE)
    found = {
        each: os.environ.get(password_variable(each)) or filed.get(each) or common for each in identities
    }
    return {identity: password for identity, password in found.items() if password}


def _read_password_file(path: Path) -> dict[str, str]:
    """Read lines of ID:PASSWORD. No message quotes a line, since it may hold a password."""
    try:
        with path.open("rb") as file:
            data = file.read(MOST_PASSWORD_FILE_BYTES + 1)
        if len(data) > MOST_PASSWORD_FILE_BYTES:
            raise InputError(f"{path}: a password file may have at most {MOST_PASSWORD_FILE_BYTES:,} bytes.")
        text = data.decode(json.detect_encoding(data))  # UTF-8, 16 or 32. A guess could change a password.
    except OSError as error:
        raise InputError(f"ocpp.password_file: {path} cannot be read ({error.strerror}).") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: the password file is not UTF-8 text. Save it as UTF-8.") from None
    passwords: dict[str, str] = {}
    for number, line in enumerate(text.splitlines(), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        identity, _, password = map(str.strip, line.partition(":"))
        if not (identity and password and line.replace("\t", " ").isprintable()):
            raise InputError(f"{path}, line {number}: write a charger's id, a colon and its password.")
        if passwords.setdefault(identity, password) != password:
            raise InputError(f"{path}, line {number}: an earlier line gives this charger another password.")
    if not passwords:
        raise InputError(f"{path}: the password file has no line of the form ID:PASSWORD.")
    return passwords
