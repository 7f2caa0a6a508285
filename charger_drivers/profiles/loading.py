"""Finding and loading the profiles of chargers and meters, bundled or a user's own."""

import os
import re
from functools import cache, reduce
from pathlib import Path
from typing import TypeAlias

from charger_drivers.profiles.checks import charger_problems
from charger_drivers.profiles.idle_keys import idle_keys
from charger_drivers.profiles.meters.profile import MeterProfile
from charger_drivers.profiles.meters.schema import MeterSpec
from charger_drivers.profiles.profile import Profile
from charger_drivers.profiles.schema import ProfileSpec
from charger_drivers.registers.loading import build_map, overlay, read_layers
from scenarios.errors import InputError, suggestion

AnyProfile: TypeAlias = Profile | MeterProfile

_FOLDER = Path(__file__).parent
_BUNDLED = {path.stem: path for path in sorted(_FOLDER.rglob("*.toml"), key=lambda path: path.stem)}


def bundled_profiles() -> list[str]:
    """The names of the chargers' profiles, with `generic` first."""
    return sorted((name for name, path in _BUNDLED.items() if path.parent == _FOLDER), key="generic".__ne__)


def bundled_meters() -> list[str]:
    """The names of the meters' profiles."""
    return [name for name, path in _BUNDLED.items() if path.parent != _FOLDER]


def profile_path(name_or_path: str, folder: Path = Path()) -> Path:
    """The file of a bundled profile, or else this path from `folder`."""
    path = _BUNDLED.get(name_or_path, folder / name_or_path)
    # `Path.is_file` raises for a name that is too long.
    if re.fullmatch(r"[\w-]*", name_or_path) and not os.path.isfile(path):  # noqa: PTH113
        raise InputError(f"There is no profile {name_or_path!r}. {suggestion(name_or_path, _BUNDLED)}")
    return path


def load_any(name_or_path: str, folder: Path = Path()) -> AnyProfile:
    """A bundled profile by name, or a TOML file by its path from `folder`."""
    return (_load_bundled if name_or_path in _BUNDLED else _load)(profile_path(name_or_path, folder))


def load_profile(name_or_path: str, folder: Path = Path()) -> Profile:
    """A charger's profile."""
    if isinstance(profile := load_any(name_or_path, folder), Profile):
        return profile
    raise InputError(f"{name_or_path} is a meter, not a charger. Name it in a scenario's [[meters]].")


def load_meter(name_or_path: str, folder: Path = Path()) -> MeterProfile:
    """A meter's profile."""
    if isinstance(profile := load_any(name_or_path, folder), MeterProfile):
        return profile
    raise InputError(f"{name_or_path} is a charger, not a meter. Name it in a scenario's [[ports]].")


def _load(path: Path) -> AnyProfile:
    layers = read_layers(path, profile_path)
    document = reduce(overlay, [layer for _, layer in reversed(layers)])
    base: AnyProfile
    profile: AnyProfile
    if "meter" in document:
        profile = base = build_map(path, document, MeterSpec, _meter)
    else:
        base = build_map(path, document, ProfileSpec, _charger)
        profile = base.variants.get(base.spec.emulates or "", base)
    for place, why in () if _FOLDER in path.parents else idle_keys(base).items():
        file = next((file for file, layer in layers if _has_key(layer, place)), None)
        if file and _FOLDER not in file.parents:  # A key of a bundled file is not the user's.
            profile.warnings.append(f"{file}: {'.'.join(place)} has no effect as written: {why}.")
    return profile


_load_bundled = cache(_load)


def _charger(name: str, spec: ProfileSpec) -> Profile:
    if problem := next(charger_problems(profile := Profile(name, spec)), None):
        raise ValueError(problem)
    return profile


def _meter(name: str, spec: MeterSpec) -> MeterProfile:
    if problem := next((profile := MeterProfile(name, spec)).problems(), None):
        raise ValueError(problem)
    return profile


def _has_key(node: object, place: tuple[str, ...]) -> bool:
    return not place or (isinstance(node, dict) and place[0] in node and _has_key(node[place[0]], place[1:]))
