"""Parts that a scenario is said to lack, so that a sweep can try a site with them and without."""

from typing import Any

_OPTIONAL = ("building", "solar", "storage", "uncertainty")


def drop_absent_parts(document: dict[str, Any]) -> None:
    """Drop each section that is "none", and a battery of no size, with their costs and emulated meters."""
    for name in _OPTIONAL:
        section = document.get(name, ())
        is_empty = name == "storage" and isinstance(section, dict) and _has_no_size(section)
        if section is None or section == "none" or is_empty:
            del document[name]
            _drop_keys(document.get("costs"), f"{name}_per_")
            _drop_keys(document.get("uncertainty"), name)
            _drop_meters(document, name)
            if name == "solar" and not any("endpoint" in meter for meter in _tables(document, "meters")):
                _drop_keys(document.get("price"), "export_")


def _has_no_size(storage: dict[str, Any]) -> bool:
    return any(storage.get(key) == 0 for key in ("capacity_kwh", "max_kw"))


def _drop_keys(section: object, beginning: str) -> None:
    if isinstance(section, dict):
        for key in [key for key in section if key.startswith(beginning)]:
            del section[key]


def _drop_meters(document: dict[str, Any], measures: str) -> None:
    for meter in _tables(document, "meters"):
        if meter.get("measures") == measures and "endpoint" not in meter:
            document["meters"].remove(meter)
            for fault in _tables(document, "faults"):
                names = fault.get("meters")
                if names in (meter.get("name"), [meter.get("name")]) and names is not None:
                    document["faults"].remove(fault)
                elif isinstance(names, list) and meter.get("name") in names:
                    names.remove(meter["name"])


def _tables(document: dict[str, Any], key: str) -> list[dict[str, Any]]:
    """What is no list of tables is left for validation to refuse."""
    listed = document.get(key)
    return [each for each in listed if isinstance(each, dict)] if isinstance(listed, list) else []
