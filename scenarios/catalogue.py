"""The scenarios that come with chargeloop."""

from pathlib import Path

from scenarios.text import read_toml

FOLDER = Path(__file__).parent / "bundled"
SITUATIONS = Path(__file__).parent / "situations"
# What the situations have in common. It is no situation itself.
CHECK_SITE = "check-site"


def bundled_scenarios() -> dict[str, Path]:
    """Each bundled scenario's file, by name."""
    return {path.stem: path for path in sorted(FOLDER.glob("*.toml"))}


def bundled_situations() -> dict[str, Path]:
    """The file of each situation of `check`, by name."""
    return {path.stem: path for path in sorted(SITUATIONS.glob("*.toml")) if path.stem != CHECK_SITE}


def every_bundled_file() -> dict[str, Path]:
    """All that can be named in place of a scenario's file."""
    return bundled_scenarios() | bundled_situations() | {CHECK_SITE: SITUATIONS / f"{CHECK_SITE}.toml"}


def describe(path: Path) -> str:
    """The comment on a scenario's first line, if that is one."""
    line = read_toml(path)[1].partition("\n")[0]
    return line[1:].strip() if line.startswith("#") else ""
