"""A variant in a planner's words, as in "48 ports, a limit of 75 kW"."""

import re
from collections.abc import Mapping

# For a key, the words for its value.
_WORDS = {
    "site.limit_kw": "a limit of {} kW",
    "control.scheduler": "the scheduler {}",
    "control.policy": "the policy {}",
    "fleet.count": "{} cars",
    "arrivals.per_day": "{} arrivals a day",
    "sessions.scale": "{} times the log's demand",
    "storage.capacity_kwh": "a battery of {} kWh",
    "storage.max_kw": "a battery of {} kW",
}
_SIZES = {"solar": ("", "scale", "kw"), "storage": ("", "capacity_kwh", "max_kw")}
_ABSENT = {"solar": "no roof", "storage": "no battery"}


def sizes_part(key: str, part: str) -> bool:
    """Whether the key decides how large the "solar" or the "storage" is."""
    section, _, within = key.partition(".")
    return section == part and within in _SIZES[part]


def counts_ports(key: str) -> bool:
    """Whether the key is the size of a group of ports, which may be one of several."""
    return bool(re.fullmatch(r"ports(\.\d+)?\.count", key))


def in_words(labels: Mapping[str, str], figures: Mapping[str, float]) -> str:
    """`labels` are the variant's values by key, and `figures` are the means of its runs' summaries."""
    groups = [f"{key}={label}" for key, label in labels.items() if counts_ports(key)]
    absent = {
        part
        for part in _ABSENT
        if any(sizes_part(key, part) and label in ("0", "0.0", "none") for key, label in labels.items())
    }
    phrases = []
    for key, label in labels.items():
        if (part := key.partition(".")[0]) in absent:
            phrases.append(_ABSENT[part])
        elif sizes_part(key, "solar") and figures.get("roof_kw"):
            phrases.append(f"a roof of {round(figures['roof_kw'], 1):,g} kW")
        elif counts_ports(key) and (ports := figures.get("ports")):
            whole = f"{ports:,.0f} port{'s' * (ports != 1)}"
            phrases.append(f"{whole} ({', '.join(groups)})" if len(groups) > 1 else whole)
        else:
            phrases.append(_WORDS[key].format(label) if key in _WORDS else f"{key}={label}")
    return ", ".join(dict.fromkeys(phrases)) or "the scenario as it is"
