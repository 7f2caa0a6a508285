"""Units as headers and users spell them, and what each is in kWh, kW, ms, g/kWh or money per kWh."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from scenarios.readers.spelling import words


class Unit(NamedTuple):
    """A unit, and the factor that converts it to its quantity's standard unit."""

    name: str
    factor: float


@dataclass(frozen=True)
class Quantity:
    """Something that is measured, and how its unit is recognised in text."""

    what: str
    examples: str
    find: Callable[[str], Unit | None]  # in a header, a title or the unit alone

    def named(self, text: str) -> Unit:
        """The unit that a user wrote. Raises ValueError if it is not one."""
        if unit := self.find(text):
            return unit
        raise ValueError(f"'{text}' is not a unit of {self.what}; use {self.examples}")

    def check(self, text: str) -> str:
        """Return the text if it names a unit, for use as a validator."""
        self.named(text)
        return text


_KWH = {"kwh": Unit("kWh", 1.0), "mwh": Unit("MWh", 1000.0), "wh": Unit("Wh", 0.001)}
_KWH |= {"gwh": Unit("GWh", 1e6), "kj": Unit("kJ", 1 / 3600), "mj": Unit("MJ", 1 / 3.6)}


def _energy(text: str) -> Unit | None:
    spaced = " ".join(words(text))
    spaced = re.sub(r"\b(?:(k)ilo|(m)ega)? ?watt ?(?:hours?|stunden?|heures?|uur)\b", r" \1\2wh", spaced)
    return next((_KWH[word] for word in spaced.split() if word in _KWH), None)


_DURATIONS = {
    Unit("nanoseconds", 1e-6): "ns nanos nanoseconds",
    Unit("milliseconds", 1): "ms millis millisecond milliseconds",
    Unit("seconds", 1000): "s sec secs second seconds sek sekunden sekunder seconde secondes seconden "
    "segundos secondi",
    Unit("minutes", 60_000): "m min mins minute minutes minuten minuter minutter minutos minuti mn",
    Unit("hours", 3_600_000): "h hr hrs hour hours std stunden heures uur uren timer timmar horas ore",
    Unit("days", 86_400_000): "days tage jours dagen",
}
_DURATION_WORDS = {word: unit for unit, spellings in _DURATIONS.items() for word in spellings.split()}


@lru_cache(maxsize=256)
def _duration(text: str) -> Unit | None:
    return next((_DURATION_WORDS[word] for word in reversed(words(text)) if word in _DURATION_WORDS), None)


# No grid's intensity lies outside these, so a value that does is in another unit.
LEAST_G_PER_KWH, MOST_G_PER_KWH = 2, 2000
_GRAMS = {
    "kg": ("kg", 1000.0),
    "g": ("g", 1.0),
    "gr": ("g", 1.0),
    "gram": ("g", 1.0),
    "lb": ("lb", 453.59237),
    "pound": ("lb", 453.59237),
    "t": ("t", 1e6),
    "tonne": ("t", 1e6),
}
_INTENSITY = re.compile(
    rf"(?:\b|(?<=co2))({'|'.join(_GRAMS)})s? ?(?:of |de )?(?:eq ?)?(?:co ?2 ?)?"
    r"(?:e|eq|aq|eqv|ekv|equivalents?)? ?(?:per |pro |par |por |pr )?(kwh|mwh)\b"
)


def _intensity(text: str) -> Unit | None:
    if match := _INTENSITY.search(" ".join(words(text))):
        (mass, grams), energy = _GRAMS[match[1]], _KWH[match[2]]
        return Unit(f"{mass}/{energy.name}", grams / energy.factor)
    return None


_HUNDREDTHS = {"ct", "cts", "c", "cent", "cents", "centimes", "p", "pence", "ore", "rp", "snt"}


def _price(text: str) -> Unit | None:
    energy = _energy(text)
    if energy is None:
        return None
    if _HUNDREDTHS.intersection(words(text)) or "¢" in text:
        return Unit(f"hundredths per {energy.name}", 0.01 / energy.factor)
    return Unit(f"per {energy.name}", 1 / energy.factor)


_KW = {"kw": Unit("kW", 1.0), "mw": Unit("MW", 1000.0), "w": Unit("W", 0.001)}


def _power_or_energy(text: str) -> Unit | None:
    """None where the text names several units, or a ratio such as W/m2 or EUR/kWh."""
    text = re.sub(r"(?i)wh ?/ ?h\b", "W", text[:500])
    if re.search(r"(?i)(/ ?|\bper[ _])[km]?wh?\b|wh? ?/ ?m(?!in)|(?-i:\bmW)", text):
        return None
    spaced = re.sub(r"\b([km]) w\b", r"\1w", " ".join(words(text)))  # `words` parts "kW" as camelCase
    spaced = re.sub(r"\b(?:(k)ilo|(m)ega)? ?watts?\b(?! (hour|stunde|heure|uur))", r" \1\2w", spaced)
    found = {_KW[word] for word in spaced.split() if word in _KW} | set(filter(None, [_energy(text)]))
    return found.pop() if len(found) == 1 else None


def is_energy(unit: Unit) -> bool:
    """Whether a unit of `POWER` is one of energy, so that each value is the sum over its step."""
    return unit in _KWH.values()


POWER = Quantity("power", "kW, W or MW, or kWh, Wh or MWh for the energy of each step", _power_or_energy)
ENERGY = Quantity("energy", "Wh, kWh or MWh", _energy)
DURATION = Quantity("time", "ms, s, min, h or days", _duration)
INTENSITY = Quantity("carbon intensity", "g/kWh, kg/kWh, kg/MWh, t/MWh, lb/MWh or lb/kWh", _intensity)
PRICE = Quantity("price", "/kWh, /MWh or ct/kWh", _price)
