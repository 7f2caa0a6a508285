"""Saving and restoring the state of a run as data: arrays and JSON in one .npz, never a pickle.

A part's state is those of its attributes that are plain data. Anything else is wiring or a
constant, which the scenario builds again.
"""

import io
import json
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, is_dataclass
from typing import Any

import numpy as np

from emulator.accounting.ledger import Ledger
from scenarios.errors import InputError

_OUR_PACKAGES = ("charger_drivers", "emulator", "stations")
_CONTAINERS: dict[str, Callable[[Any], object]] = {"list": list, "tuple": tuple, "set": set}


class _NotData(Exception):
    pass


@dataclass(frozen=True)
class Checkpoint:
    now_ms: int
    wall_ms: int
    _states: dict[str, dict[str, Any]]
    _arrays: Mapping[str, Any]

    def restore(self, parts: Mapping[str, object]) -> None:
        for name, part in parts.items():
            for attribute, encoded in self._states[name].items():
                value, present = _decode(encoded, self._arrays), getattr(part, attribute, None)
                # In place where it can be, because other objects may hold the same array or generator.
                if isinstance(value, np.random.Generator) and isinstance(present, np.random.Generator):
                    present.bit_generator.state = value.bit_generator.state
                elif _same_kind_of_array(value, present):
                    present[...] = value  # type: ignore[index]
                else:
                    object.__setattr__(part, attribute, value)


def save_checkpoint(ledger: Ledger, parts: Mapping[str, object], now_ms: int, wall_ms: int) -> None:
    arrays: dict[str, Any] = {}
    states: dict[str, dict[str, Any]] = {}
    lost: list[str] = []
    saved = {id(part) for part in parts.values()}
    for name, part in parts.items():
        states[name] = {}
        is_users = type(part).__module__.partition(".")[0] not in _OUR_PACKAGES
        for attribute, value in getattr(part, "__dict__", {}).items():
            try:
                states[name][attribute] = _encode(value, arrays)
            except _NotData:
                if is_users and not (callable(value) or _is_constant(value) or id(value) in saved):
                    lost.append(f"{type(part).__name__}.{attribute}")
    index = {"now_ms": now_ms, "wall_ms": wall_ms, "states": states, "lost": lost}
    blob = io.BytesIO()
    np.savez(blob, index=np.frombuffer(json.dumps(index).encode(), dtype=np.uint8), **arrays)
    ledger.insert("checkpoint", {"id": [1], "state": blob.getvalue()})


def load_checkpoint(ledger: Ledger) -> Checkpoint | None:
    row = ledger.connection.execute("SELECT state FROM checkpoint").fetchone()
    if row is None:
        return None
    arrays = dict(np.load(io.BytesIO(row[0]), allow_pickle=False))
    index = json.loads(arrays["index"].tobytes())
    if index["lost"]:
        raise InputError(
            f"{ledger.path}: the run cannot be resumed, because {index['lost'][0]} is not plain data. "
            "Keep a plug-in's state in numbers, strings, lists, dicts, NumPy arrays or generators."
        )
    return Checkpoint(index["now_ms"], index["wall_ms"], index["states"], arrays)


def _encode(value: object, arrays: dict[str, Any]) -> object:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, np.ndarray) and value.dtype != object:
        key = str(len(arrays))
        arrays[key] = value
        return {"array": key}
    if isinstance(value, np.random.Generator) and isinstance(value.bit_generator, np.random.PCG64):
        return {"generator": value.bit_generator.state}
    if type(value) is dict:
        return {"dict": [[_encode(key, arrays), _encode(item, arrays)] for key, item in value.items()]}
    if type(value) is deque:
        return {"deque": [value.maxlen, [_encode(item, arrays) for item in value]]}
    if isinstance(value, list | tuple | set) and type(value).__name__ in _CONTAINERS:
        return {type(value).__name__: [_encode(item, arrays) for item in value]}
    raise _NotData


def _decode(encoded: Any, arrays: Mapping[str, Any]) -> Any:
    if not isinstance(encoded, dict):
        return encoded
    ((kind, content),) = encoded.items()
    if kind == "array":
        return arrays[content]
    if kind == "generator":
        generator = np.random.default_rng()
        generator.bit_generator.state = content
        return generator
    if kind == "dict":
        return {_decode(key, arrays): _decode(item, arrays) for key, item in content}
    if kind == "deque":
        return deque((_decode(item, arrays) for item in content[1]), content[0])
    return _CONTAINERS[kind](_decode(item, arrays) for item in content)


def _same_kind_of_array(value: object, present: object) -> bool:
    return (
        isinstance(value, np.ndarray)
        and isinstance(present, np.ndarray)
        and (value.shape, value.dtype) == (present.shape, present.dtype)
        and present.flags.writeable
    )


def _is_constant(value: object) -> bool:
    return is_dataclass(value) and value.__dataclass_params__.frozen  # type: ignore[union-attr]
