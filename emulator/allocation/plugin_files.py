"""The files that a user's policy or scheduler is made of."""

import ast
import os
from collections.abc import Iterable, Iterator
from importlib.machinery import PathFinder
from pathlib import Path

# Every worker has these, whatever the user's folders are called.
_OURS = {"chargeloop", "charger_drivers", "emulator", "scenarios", "stations"}


def plugin_files(references: Iterable[str], folder: Path) -> dict[str, Path]:
    """The local modules behind each `module:Class`, those that they import, and the files that they name.

    Each is keyed by its path from where it is imported. What is installed is left out.
    """
    folders = [str(folder.resolve()), str(Path.cwd())]
    wanted = [reference.partition(":")[0].partition(".")[0] for reference in references]
    seen, found = set(_OURS), dict[str, Path]()
    while wanted:
        if (name := wanted.pop()) in seen:
            continue
        seen.add(name)
        for base, path in _module_files(name, folders):
            nodes = _syntax(path)
            wanted += _imported(nodes)
            for each in (path, *_named_beside(path, nodes)):
                found.setdefault(each.relative_to(base).as_posix(), each)
    return dict(sorted(found.items()))


def _module_files(name: str, folders: list[str]) -> Iterator[tuple[Path, Path]]:
    spec = PathFinder.find_spec(name, folders)
    if spec is None:
        return
    if spec.origin and not spec.submodule_search_locations:
        yield Path(spec.origin).parent, Path(spec.origin)
        return
    # A folder without __init__.py may hold anything, so only its code is taken.
    packages = [Path(spec.origin).parent] if spec.origin else [Path(each, name) for each in folders]
    for package in packages:
        for path in sorted(package.rglob("*" if spec.origin else "*.py")):
            parts = path.relative_to(package).parts
            if path.is_file() and not any(part.startswith((".", "__pycache__")) for part in parts):
                yield package.parent, path


def _syntax(path: Path) -> list[ast.AST]:
    try:
        return list(ast.walk(ast.parse(path.read_bytes()))) if path.suffix == ".py" else []
    except (SyntaxError, ValueError):
        return []  # the plug-in has been imported by now, so it does not use this file


def _imported(nodes: list[ast.AST]) -> Iterator[str]:
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def _named_beside(module: Path, nodes: list[ast.AST]) -> Iterator[Path]:
    for node in nodes:
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            named = Path(node.value)
            # Unlike Path.is_file, this does not raise on a string that could not be a name.
            if not named.anchor and ".." not in named.parts and os.path.isfile(module.parent / named):  # noqa: PTH113
                yield module.parent / named
