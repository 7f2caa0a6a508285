"""Progress and warnings on standard error. The commands import this before they know what else they need."""

import re
import sys


def printable(text: str) -> str:
    """Users' text with every character spelt out that would steer a terminal or that XML cannot hold."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", lambda match: repr(match[0])[1:-1], text)


def say(text: str) -> None:
    """Print a line. Control characters from a file or a device do not reach the terminal."""
    print(printable(text), file=sys.stderr, flush=True)


def warn(*warnings: str) -> None:
    for warning in warnings:
        say(f"Warning: {warning}")
