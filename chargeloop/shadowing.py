"""Noticing that a user's own module hides one of chargeloop's packages, which have common names."""

import sys
from importlib.util import find_spec
from pathlib import Path

_PACKAGES = ("charger_drivers", "emulator", "scenarios", "stations")


def refuse_shadowed_packages() -> None:
    """Raise an ImportError that names the file, if Python would import it in place of one of ours."""
    for name in _PACKAGES:
        ours = Path(__file__).parents[1] / name / "__init__.py"
        # Looking a module up does not run it.
        spec = getattr(sys.modules[name], "__spec__", None) if name in sys.modules else find_spec(name)
        if spec and spec.origin and Path(spec.origin).resolve() != ours.resolve():
            raise ImportError(
                f"{spec.origin} hides chargeloop's own package '{name}', so chargeloop cannot be used here. "
                f"Rename your '{name}', or move it into a package of your own.",
                name=name,
                path=spec.origin,
            )
