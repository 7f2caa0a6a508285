"""How messages name an override: as the flag or as the scenario key, whichever the user works with."""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class OptionNames:
    """Spells the overrides of one input file, as flags or as scenario keys."""

    section: str  # sessions, carbon, price, building, solar, contracts or vehicles
    as_flags: bool

    def name(self, key: str) -> str:
        """For example `--carbon-unit` or `carbon.unit`."""
        if not self.as_flags:
            return "timezone" if (self.section, key) == ("sessions", "timezone") else f"{self.section}.{key}"
        prefix = "--" if self.section == "sessions" else f"--{self.section}-"
        return prefix + key.replace("_", "-")

    def given(self, key: str, value: str) -> str:
        """The override with a value, as the user would write it."""
        if not self.as_flags:
            return f'{self.name(key)} = "{value}"'
        return (
            f'{self.name(key)} "{value}"' if re.search(r"[^\w/.,:+-]", value) else f"{self.name(key)} {value}"
        )
