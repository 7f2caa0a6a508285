"""Load a user's policy or scheduler from a `module:Class` reference."""

import contextlib
import importlib
import sys
import traceback
from collections.abc import Iterator
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType

from scenarios.errors import InputError, suggestion

_NOT_USERS = ("<", str(Path(__file__).parent), str(Path(importlib.__file__).parent), contextlib.__file__)


def load_plugin(reference: str, folder: Path) -> type:
    """The class that `reference` names, from `folder`, the current folder, or an installed package."""
    module_name, _, class_name = reference.partition(":")
    module_name = module_name.removesuffix(".py")
    if not all(part.isidentifier() for part in [*module_name.split("."), class_name]):
        raise InputError(f"'{reference}' is not of the form module:Class, as in \"my_file:MyClass\".")
    folders = list(dict.fromkeys(str(path.resolve()) for path in (folder, Path())))
    try:
        with _searching_first(folders, module_name.partition(".")[0]):
            module = importlib.import_module(module_name)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}."):
            raise InputError(
                f"'{reference}': there is no module '{module_name}' in {', '.join(folders)} "
                "or among the installed packages."
            ) from None
        raise InputError(f"'{reference}' could not be imported: {describe_failure(error)}") from error
    found = getattr(module, class_name, None)
    if not isinstance(found, type):
        classes = [name for name, value in vars(module).items() if isinstance(value, type)]
        hint = suggestion(class_name, classes) if classes else "It defines no class."
        raise InputError(f"'{reference}': module '{module_name}' has no class '{class_name}'. {hint}")
    return found


def describe_failure(error: Exception) -> str:
    """An exception from a user's code in one line, with the last place in the user's own file."""
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: {error.msg}"
    frames = traceback.extract_tb(error.__traceback__)
    foreign = [frame for frame in frames if not frame.filename.startswith(_NOT_USERS)]
    # The first file that is not ours is the user's; later ones may be libraries that it called.
    place = next((frame for frame in reversed(foreign) if frame.filename == foreign[0].filename), None)
    prefix = f"{place.filename}, line {place.lineno}: " if place else ""
    return f"{prefix}{type(error).__name__}: {error}"


@contextlib.contextmanager
def _searching_first(folders: list[str], top_name: str) -> Iterator[None]:
    """Import from `folders`, and forget their modules afterwards: the next folder may use the same names."""
    importlib.invalidate_caches()
    local = PathFinder.find_spec(top_name, folders)
    loaded = sys.modules.get(top_name)
    shadows = local and local.origin and loaded and getattr(loaded, "__file__", None) != local.origin
    hidden = {
        name: sys.modules.pop(name)
        for name in list(sys.modules)
        if shadows and name.partition(".")[0] == top_name
    }
    before = set(sys.modules)
    sys.path[:0] = folders
    try:
        yield
    finally:
        for entry in folders:
            sys.path.remove(entry)
        fresh = set(sys.modules) - before
        theirs = {name for name in fresh if _lies_in(sys.modules[name], folders) and "." not in name}
        for name in fresh:
            if name.partition(".")[0] in theirs:
                del sys.modules[name]
        sys.modules.update(hidden)


def _lies_in(module: ModuleType, folders: list[str]) -> bool:
    places = getattr(module, "__path__", None) or [getattr(module, "__file__", None)]
    return any(place and str(Path(place).parent) in folders for place in places)
