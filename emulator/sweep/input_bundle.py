"""All that a sweep's runs read, in one object that can go to a machine with none of the user's files."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path, PurePosixPath

from charger_drivers.profiles import bundled_profiles
from emulator.accounting.writing import writing
from emulator.setup.inputs import FILE_SECTIONS, files_of_plugins
from scenarios.errors import InputError
from scenarios.loader import LoadedScenario
from scenarios.schema import Scenario
from scenarios.text import read_toml

MOST_BYTES = 1_000_000_000
# Plug-ins lie at the top of a bundle. No module can have this name, so none collides with it.
_INPUTS = "input-files"


@dataclass(frozen=True, eq=False)
class InputBundle:
    """A sweep's scenarios, and the contents of every file that they read, by relative path."""

    name: str
    version: str  # of chargeloop
    scenarios: tuple[Scenario, ...]  # one for each variant, with paths that are keys of `files`
    files: dict[str, bytes]

    def unpack(self, folder: Path) -> None:
        """Write the files into `folder`."""
        for name, content in self.files.items():
            with writing(folder / name):
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(content)


def pack(variants: Sequence[LoadedScenario]) -> InputBundle:
    """Bundle the variants with copies of their logs, series, profiles and plug-ins."""
    folder, packer = variants[0].folder, _Packer()
    for name, path in files_of_plugins(variants).items():
        packer.add(name, path)
    scenarios = tuple(packer.add_scenario(variant.scenario, folder) for variant in variants)
    return InputBundle(variants[0].name, version("chargeloop"), scenarios, packer.files)


def unpacked_scenario(scenario: Scenario, name: str, seed: int, folder: Path) -> LoadedScenario:
    """Return a bundled scenario with this seed, and with its paths pointing into the unpacked `folder`."""
    update: dict[str, object] = {"seed": seed}
    for key in FILE_SECTIONS:
        if (section := getattr(scenario, key)) and section.file:
            update[key] = section.model_copy(update={"file": folder / section.file})
    return LoadedScenario(scenario.model_copy(update=update), name, name, folder)


def without_folder(message: str, folder: Path) -> str:
    """Remove the unpacked `folder` from the paths in a message, so that it is the same on every machine."""
    return re.sub(rf"{re.escape(str(folder))}[/\\]({_INPUTS}[/\\]\d+[/\\])?", "", message)


def _is_bundled(profile: str, folder: Path) -> bool:
    """The scenario has been checked, so a name that is no file is a bundled charger's or meter's."""
    return profile in bundled_profiles() or not (folder / profile).exists()


class _Packer:
    def __init__(self) -> None:
        self.files: dict[str, bytes] = {}
        self._names: dict[Path, str] = {}
        self._size = 0

    def add(self, name: str, path: Path) -> None:
        if not path.is_file():
            raise InputError(
                f"{path}: a sweep reads its inputs many times, so this must be an ordinary file."
            )
        self._size += path.stat().st_size
        if self._size > MOST_BYTES:
            raise InputError(
                f"{path}: with it, the sweep's files pass the limit of {MOST_BYTES // 10**9} GB."
            )
        self.files[name] = path.read_bytes()

    def add_scenario(self, scenario: Scenario, folder: Path) -> Scenario:
        update: dict[str, object] = {
            key: tuple(
                device.model_copy(update={"profile": self._add_profile(device.profile, folder)})
                for device in getattr(scenario, key)
            )
            for key in ("ports", "meters")
        }
        for key in FILE_SECTIONS:
            if (section := getattr(scenario, key)) and section.file:
                # A pure path, because the worker's system may not be ours.
                update[key] = section.model_copy(
                    update={"file": PurePosixPath(self._add_input(section.file))}
                )
        return scenario.model_copy(update=update)

    def _add_input(self, path: Path) -> str:
        if path not in self._names:
            self._names[path] = f"{_INPUTS}/{len(self._names)}/{path.name}"
            self.add(self._names[path], path)
        return self._names[path]

    def _add_profile(self, reference: str, folder: Path) -> str:
        path = folder / reference
        if path in self._names or _is_bundled(reference, folder):
            return self._names.get(path, reference)
        name, (document, text) = self._add_input(path), read_toml(path)
        if (base := document.get("extends")) and not _is_bundled(base, path.parent):
            moved = json.dumps(f"../../{self._add_profile(base, path.parent)}", ensure_ascii=False)
            text = re.sub(
                r"""(?m)^[ \t]*["']?extends["']?[ \t]*=.*""", lambda _: f"extends = {moved}", text, count=1
            )
            self.files[name] = text.encode()
        return name
