"""The scenarios that come with chargeloop."""

from pathlib import Path

FOLDER = Path(__file__).parent / "bundled"


def bundled_scenarios() -> dict[str, Path]:
    """Each bundled scenario's file, by name."""
    return {path.stem: path for path in sorted(FOLDER.glob("*.toml"))}


def describe(path: Path) -> str:
    """The comment on a bundled scenario's first line."""
    return path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("#").strip()
