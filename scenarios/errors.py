"""The error for anything wrong in what a user handed in."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The user's input is wrong. The message names the file, the place and the cause, and is shown as is."""


def suggestion(wrong: str, known: Iterable[str]) -> str:
    """A sentence to append to an error: the closest known name, or else all of them."""
    names = list(known)
    if close := get_close_matches(wrong, names, n=1):
        return f"Did you mean '{close[0]}'?"
    return f"Choose from: {', '.join(names)}." if names else "There is none to choose from."
