"""The user's files that a run reads."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from emulator.allocation.plugin_files import plugin_files
from scenarios.loader import LoadedScenario

FILE_SECTIONS = ("sessions", "carbon", "price", "building", "solar")


def input_files(variants: Sequence[LoadedScenario]) -> Iterator[Path]:
    """The logs, series and plug-ins' files of a scenario's variants, any of which may be an earlier result.

    The scenario and its profiles are left out: no result is TOML, so they are safe as the user's own files.
    """
    sections = [getattr(loaded.scenario, key) for loaded in variants for key in FILE_SECTIONS]
    yield from (section.file for section in sections if section and section.file)
    yield from files_of_plugins(variants).values()


def files_of_plugins(variants: Sequence[LoadedScenario]) -> dict[str, Path]:
    """The files of every policy and scheduler that is the user's own, as `plugin_files` keys them."""
    controls = [loaded.scenario.control for loaded in variants]
    names = [name for control in controls for name in (control.policy, control.scheduler) if ":" in name]
    return plugin_files(names, variants[0].folder)
