"""Saving and restoring the state of a run, under fixed names.

A class lists its state in `saved_state`, a string of names. Each is an attribute, with or without a leading
underscore, and holds plain data or another object that has such a list. To rename an attribute and keep its
name in checkpoints, write `name:attribute`. Any other change to a released name needs a row in
engine/release_checkpoint.py.
"""

import io
import json
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np

from emulator.core.plain_data import NotPlainDataError, decode, encode
from emulator.core.plugin_state import PluginState, is_plugin

FORMAT = 3


class Checkpoint(NamedTuple):
    """A run's state at one instant."""

    format: int
    now_ms: int
    wall_ms: int
    values: dict[str, Any]  # by dotted name, such as "books.load.start_ms"
    unsaved: str | None  # why the values are not all of the state


class CannotResumeError(Exception):
    """Its message is the reason, to follow "because"."""


class RunState:
    """The state of a run's parts. `unsaved` says why it cannot be saved whole, once that is known."""

    def __init__(self, parts: Mapping[str, object]) -> None:
        self._plugins: dict[str, PluginState] = {}
        self._declared = [place for name, part in parts.items() for place in self._places(name, part)]
        self.unsaved: str | None = None
        self._check_plugins()

    def values(self) -> dict[str, Any]:
        """The present value of all state, by its fixed name."""
        return {name: getattr(owner, attribute) for name, owner, attribute in self._all_places()}

    def save(self, now_ms: int, wall_ms: int) -> bytes:
        """The state as bytes, for `load_checkpoint`."""
        self._check_plugins()
        arrays, values = bytearray(), {}
        for name, owner, attribute in () if self.unsaved else self._all_places():
            try:
                values[name] = encode(getattr(owner, attribute), arrays)
            except NotPlainDataError:
                self.unsaved = f"{type(owner).__name__}.{attribute} is in saved_state, but is not plain data."
        index = Checkpoint(FORMAT, now_ms, wall_ms, values, self.unsaved)._asdict()
        # Most arrays hold one value throughout. Packed, they take less memory and less time to write.
        with ZipFile(blob := io.BytesIO(), "w", ZIP_DEFLATED, compresslevel=1) as archive:
            for name, content in (("index", json.dumps(index).encode()), ("bytes", arrays)):
                # `writestr` would stamp it with the host's date, and fail where that is before 1980.
                with archive.open(name, "w") as member:
                    member.write(content)
        return blob.getvalue()

    def restore(self, checkpoint: Checkpoint) -> None:
        """Raises `CannotResumeError`, and changes nothing, unless the checkpoint has every value."""
        values, places = (
            checkpoint.values,
            {name: (owner, attribute) for name, owner, attribute in self._all_places()},
        )
        for name, (owner, attribute) in places.items():
            if name not in values:
                raise CannotResumeError(
                    f"its checkpoint has no value for {type(owner).__name__}.{attribute}."
                )
        for name, value in values.items():
            part, _, attribute = name.rpartition(".")
            if name in places:
                _assign(*places[name], value)
            elif part in self._plugins:
                # The plug-in added this attribute as the run went.
                _assign(self._plugins[part].plugin, attribute, value)

    def _places(self, name: str, part: object) -> Iterator[tuple[str, object, str]]:
        if is_plugin(part) and "saved_state" not in vars(type(part)):
            self._plugins[name] = PluginState(part)
            return
        declared = [vars(each).get("saved_state", "") for each in type(part).__mro__]
        for entry in getattr(part, "_fields", None) or " ".join(declared).split():
            key, _, attribute = entry.partition(":")
            attribute = attribute or (f"_{key}" if hasattr(part, f"_{key}") else key)
            if hasattr(value := getattr(part, attribute), "saved_state") or hasattr(value, "_fields"):
                yield from self._places(f"{name}.{key}", value)
            else:
                yield f"{name}.{key}", part, attribute

    def _all_places(self) -> Iterator[tuple[str, object, str]]:
        yield from self._declared
        for name, state in self._plugins.items():
            yield from (
                (f"{name}.{attribute}", state.plugin, attribute) for attribute in state.data_attributes()
            )

    def _check_plugins(self) -> None:
        for state in self._plugins.values():
            self.unsaved = self.unsaved or state.unsaved()


def load_checkpoint(saved: bytes) -> Checkpoint:
    """Read what `RunState.save` gave. The values of format 1 are named by class and attribute."""
    # Earlier formats are archives of NumPy arrays. NumPy gives any other member as bytes.
    arrays = dict(np.load(io.BytesIO(saved), allow_pickle=False))
    index = json.loads(bytes(arrays["index"]))
    if index.setdefault("format", 1) > FORMAT:
        raise CannotResumeError("a newer chargeloop saved it. Upgrade chargeloop.")
    if index["format"] == 1:
        states = index["states"].items()
        index["values"] = {f"{part}.{name}": value for part, state in states for name, value in state.items()}
        index["unsaved"] = f"{index['lost'][0]} is not plain data." if index["lost"] else None
    index["values"] = {name: decode(value, arrays) for name, value in index["values"].items()}
    return Checkpoint._make(index[field] for field in Checkpoint._fields)


def _assign(owner: object, attribute: str, value: Any) -> None:
    """In place where that can be done, because other objects may hold the same array or generator."""
    present: Any = getattr(owner, attribute, None)
    both = type(value) if type(value) is type(present) else None
    if both is np.random.Generator:
        present.bit_generator.state = value.bit_generator.state
    elif both is np.ndarray and (value.shape, value.dtype, True) == (
        present.shape,
        present.dtype,
        present.flags.writeable,
    ):
        present[...] = value
    else:
        object.__setattr__(owner, attribute, value)
