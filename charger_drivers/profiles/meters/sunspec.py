"""SunSpec's chain of models: laying one out to be served, and finding a model in a device's."""

from collections.abc import Awaitable, Callable, Iterator
from typing import NamedTuple

from charger_drivers.profiles.meters.schema import MeterRegisterSpec, MeterSpec, SunSpecSpec

BASES = (40_000, 0, 50_000)
MARKER = b"SunS"
# The id of a model's form with floats is this much higher than that of its form with scale factors.
FLOAT_FORM = 10
_COMMON, _COMMON_LENGTH, _END = 1, 66, 0xFFFF
# The maker, the product and the options, which are the first texts of the common model.
_NAME_WORDS = (16, 16, 8)
_HEADER_WORDS = 2
_MOST_MODELS = 100
_FLOAT_NOT_IMPLEMENTED = 0x7FC0_0000


class Model(NamedTuple):
    """A model in a device's chain."""

    id: int
    address: int  # of its id
    names: tuple[str, ...]  # the texts of the common models before it


def lay_out(spec: MeterSpec, sunspec: SunSpecSpec, model: Model | None) -> dict[str, MeterRegisterSpec]:
    """The profile's points at a device's model. With none, a whole chain to serve from the usual base."""
    if model:
        return dict(_points(spec, model.address, None, floats=model.id - FLOAT_FORM in sunspec.models))
    base = BASES[0]
    chain, end = _common_model(sunspec, base), base + len(MARKER) // 2 + _HEADER_WORDS + _COMMON_LENGTH
    for further in (None, *sorted({each.model for each in spec.registers.values() if each.model})):
        first, name = end, f"model_{further}" if further else "model"
        points = dict(_points(spec, first, further, floats=sunspec.floats and not further))
        end = max(_last_address(entry) + entry.size * entry.repeat for entry in points.values())
        chain[f"{name}_id"] = _fixed(first, further or sunspec.models[0] + FLOAT_FORM * sunspec.floats)
        chain |= {f"{name}_length": _fixed(first + 1, end - first - _HEADER_WORDS), **points}
    return chain | {"end_id": _fixed(end, _END), "end_length": _fixed(end + 1, 0)}


async def find_models(read: Callable[[int, int], Awaitable[bytes | None]]) -> list[Model]:
    """Walk a device's chain. `read(address, count)` gives holding registers, or None if they are refused."""
    for base in BASES:
        if await read(base, _HEADER_WORDS) == MARKER:
            break
    else:
        return []
    models: list[Model] = []
    names: tuple[str, ...] = ()
    address = base + len(MARKER) // 2
    while len(models) < _MOST_MODELS and (header := await read(address, _HEADER_WORDS)):
        model_id, length = int.from_bytes(header[:2]), int.from_bytes(header[2:])
        end = address + _HEADER_WORDS + length
        if model_id in (0, _END) or end > 0x10000 - _HEADER_WORDS:
            break
        if model_id == _COMMON:
            names += tuple(_texts(await read(address + _HEADER_WORDS, sum(_NAME_WORDS)) or b""))
        models.append(Model(model_id, address, names))
        address = end
    return models


def _texts(data: bytes) -> Iterator[str]:
    for words in _NAME_WORDS:
        if text := data[: 2 * words].partition(b"\0")[0].decode("utf-8", "replace").strip():
            yield text
        data = data[2 * words :]


def _common_model(sunspec: SunSpecSpec, base: int) -> dict[str, MeterRegisterSpec]:
    def text(offset: int, words: int, value: str, quantity: str | None = None) -> MeterRegisterSpec:
        return MeterRegisterSpec(
            address=at + offset, type="ascii", words=words, value=value, quantity=quantity
        )

    at = base + len(MARKER) // 2
    return {
        "marker": text(base - at, 2, MARKER.decode()),
        "common_id": _fixed(at, _COMMON),
        "common_length": _fixed(at + 1, _COMMON_LENGTH),
        "maker": text(2, 16, sunspec.maker),
        "product": text(18, 16, sunspec.product),
        "options": text(34, 8, sunspec.options),
        "version": text(42, 8, "1.0"),
        "serial": text(50, 16, "00000000", "serial"),
        "unit_id": MeterRegisterSpec(address=at + 66, quantity="unit_id"),
        "pad": _fixed(at + 67, 0x8000),
    }


def _fixed(address: int, value: int) -> MeterRegisterSpec:
    return MeterRegisterSpec(address=address, value=value)


def _points(
    spec: MeterSpec, first: int, further: int | None, *, floats: bool
) -> Iterator[tuple[str, MeterRegisterSpec]]:
    """The form with floats has the same points in order, with floats in place of scale factors."""
    address = first + _HEADER_WORDS
    own = {name: entry for name, entry in spec.registers.items() if entry.model == further}
    for name, entry in sorted(own.items(), key=lambda item: _last_address(item[1])):
        if not floats:
            moved = entry.address
            moved = [first + each for each in moved] if isinstance(moved, list) else first + moved
            yield name, entry.model_copy(update={"address": moved})
        elif entry.quantity != "scale_factor":
            if entry.scale_factor:
                form = {"type": "f32"} if entry.quantity else {"type": "u32", "value": _FLOAT_NOT_IMPLEMENTED}
                entry = entry.model_copy(update={**form, "scale_factor": None})
            has_phases, size = isinstance(entry.address, list), entry.size
            places = [address + size * n for n in range(3 if has_phases else entry.repeat)]
            yield name, entry.model_copy(update={"address": places if has_phases else address})
            address = places[-1] + size


def _last_address(entry: MeterRegisterSpec) -> int:
    return max(entry.address) if isinstance(entry.address, list) else entry.address
