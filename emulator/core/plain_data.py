"""Values as JSON, with their arrays' bytes beside it. A pickle could run code, so none is used."""

from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from charger_drivers.event_kinds import EventKind

_CONTAINERS: dict[str, Callable[[Any], object]] = {"list": list, "tuple": tuple, "set": set}


class NotPlainDataError(Exception):
    """The value would not come back as it is."""


def encode(value: object, arrays: bytearray) -> object:
    """Something that JSON can hold. An array is appended to `arrays`, and its place is noted."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, EventKind):
        return value.value  # which equals the member, also as a key
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufcmMSU":
        start = len(arrays)
        arrays += value.tobytes()
        return {"bytes": [start, len(arrays), value.dtype.str, value.shape]}
    if isinstance(value, np.random.Generator) and isinstance(value.bit_generator, np.random.PCG64):
        return {"generator": value.bit_generator.state}
    if type(value) is dict:
        return {"dict": [[encode(key, arrays), encode(item, arrays)] for key, item in value.items()]}
    if type(value) is deque:
        return {"deque": [value.maxlen, [encode(item, arrays) for item in value]]}
    if isinstance(value, list | tuple | set) and type(value).__name__ in _CONTAINERS:
        return {type(value).__name__: [encode(item, arrays) for item in value]}
    raise NotPlainDataError


def decode(encoded: Any, arrays: Mapping[str, Any]) -> Any:
    """The value that `encode` was given. `arrays["bytes"]` is what it had appended to."""
    if not isinstance(encoded, dict):
        return encoded
    ((kind, content),) = encoded.items()
    if kind == "bytes":
        start, end, dtype, shape = content
        return np.frombuffer(arrays["bytes"][start:end], dtype).reshape(shape).copy()
    if kind == "array":  # in format 1
        return arrays[content]
    if kind == "generator":
        generator = np.random.default_rng()
        generator.bit_generator.state = content
        return generator
    if kind == "dict":
        return {decode(key, arrays): decode(item, arrays) for key, item in content}
    if kind == "deque":
        return deque((decode(item, arrays) for item in content[1]), content[0])
    return _CONTAINERS[kind](decode(item, arrays) for item in content)
