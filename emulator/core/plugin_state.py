"""Finding the state of a user's policy or scheduler that does not declare it.

Attributes that hold plain data are saved. All else that the plug-in can reach must stay as it was at the
start, since a resumed run makes it anew.
"""

import pickle
import random
import sys
from contextlib import suppress
from dataclasses import is_dataclass
from functools import partial
from types import FunctionType, MemberDescriptorType, MethodType, ModuleType

import numpy as np

from emulator.core.plain_data import NotPlainDataError, encode

_OUR_PACKAGES = ("charger_drivers", "emulator", "scenarios", "stations")
_ADVICE = (
    "Keep a plug-in's state in its attributes, as numbers, strings, lists, dicts, NumPy arrays or "
    "generators, or name all of it in `saved_state`."
)


def is_plugin(part: object) -> bool:
    """Whether the object's class is a user's."""
    return type(part).__module__.partition(".")[0] not in _OUR_PACKAGES


class PluginState:
    """Make this before the plug-in is first called."""

    def __init__(self, plugin: object) -> None:
        self.plugin = plugin
        self._package = type(plugin).__module__.partition(".")[0]
        self._at_start = self._fingerprints()

    def data_attributes(self) -> list[str]:
        """The attributes that can be saved."""
        return [name for name, value in _attributes(self.plugin).items() if _is_data(value)]

    def unsaved(self) -> str | None:
        """Why those attributes are not all of the plug-in's state, if they are not."""
        owner = type(self.plugin).__name__
        for name, value in _attributes(self.plugin).items():
            if not (_is_data(value) or callable(value) or is_dataclass(value)):
                return f"{owner}.{name} is not plain data. {_ADVICE}"
        for name, fingerprint in self._fingerprints().items():
            if fingerprint != self._at_start.get(name):
                what = (
                    f"{owner}.{name} is not plain data"
                    if name
                    else f"{owner} has state in a class or a module"
                )
                return f"{what}, and it changes. {_ADVICE}"
        return None

    def _fingerprints(self) -> dict[str, object]:
        others = {name: value for name, value in _attributes(self.plugin).items() if not _is_data(value)}
        shared = (type(self.plugin), random.getstate(), np.random.get_state())  # noqa: NPY002
        return {
            name: [self._fingerprint(value, {id(self.plugin): None})]
            for name, value in (others | {"": shared}).items()
        }

    def _fingerprint(self, value: object, seen: dict[int, object]) -> object:
        if id(value) in seen or isinstance(value, ModuleType):
            return None
        with suppress(NotPlainDataError, RecursionError):
            return encode(value, arrays := bytearray()), arrays
        # A closure may have a variable that is not yet set, and a structure may be too deep to walk.
        with suppress(ValueError, RecursionError):
            if (members := self._members(value)) is not None:
                seen[id(value)] = value  # kept alive, so that no other object is given its id
                return [self._fingerprint(member, seen) for member in members]
        if is_dataclass(value) and not is_plugin(value) and value.__dataclass_params__.frozen:  # type: ignore[union-attr]
            return id(value)
        # These bytes are only compared, and never loaded.
        with suppress(Exception):
            return pickle.dumps(value)
        return id(value)

    def _members(self, value: object) -> list[object] | None:
        """What a container, or a function, class or object of the plug-in's own, refers to."""
        match value:
            case dict():
                return [*value, *value.values()]
            case list() | tuple():
                return list(value)
            case MethodType():
                return [value.__self__, value.__func__]
            case staticmethod() | classmethod():
                return [value.__func__]
            case partial():
                return [value.func, value.args, value.keywords]
            case FunctionType() if self._is_own(value.__module__):
                variables = [each for name, each in value.__globals__.items() if not name.startswith("__")]
                cells = [cell.cell_contents for cell in value.__closure__ or ()]
                return [*variables, *cells, value.__defaults__, vars(value)]
            case type() if self._is_own(value.__module__):
                own = [
                    each for name, each in vars(value).items() if not name.startswith("__") or callable(each)
                ]
                return [*own, *value.__bases__]
        return [_attributes(value), type(value)] if self._is_own(type(value).__module__) else None

    def _is_own(self, module: str | None) -> bool:
        # Modules from the user's folder are taken out of `sys.modules` once they are loaded.
        return module is not None and (module not in sys.modules or module.partition(".")[0] == self._package)


def _attributes(holder: object) -> dict[str, object]:
    members = [each for kind in type(holder).__mro__ for each in vars(kind).items()]
    slots = [name for name, member in members if isinstance(member, MemberDescriptorType)]
    return {
        name: getattr(holder, name)
        for name in (*getattr(holder, "__dict__", ()), *slots)
        if hasattr(holder, name)
    }


def _is_data(value: object) -> bool:
    with suppress(NotPlainDataError, RecursionError):
        encode(value, bytearray())
        return True
    return False
