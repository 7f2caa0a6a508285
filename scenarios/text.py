"""Decoding users' text files, however they were saved."""

import codecs
import json
import logging
import re
import tomllib
from pathlib import Path
from typing import Any

import chardetng_py

from scenarios.errors import InputError

LARGEST_TOML_BYTES = 10_000_000
# UTF-32's little-endian mark starts with UTF-16's, so it goes first.
_MARKS = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-16": (codecs.BOM_LE, codecs.BOM_BE)}


def decode_text(data: bytes, encoding: str | None, remedy: str) -> tuple[str, str]:
    """The text and the name of its encoding, which is detected unless it is given.

    An InputError ends with the `remedy`. The caller adds the file's name.
    """
    encoding = encoding or next((name for name, marks in _MARKS.items() if data.startswith(marks)), None)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"line {line} is binary data, or not {encoding} text; {remedy}") from None
        # The detector takes seconds over a large file, so it sees only the text from the first odd byte on.
        sample = b"\n".join(data[max(error.start - 100, 0) :].split(b"\n", 5000)[:5000])
        return decode_text(data, chardetng_py.detect(sample).lower().replace("windows-", "cp"), remedy)
    # Joined files have a byte-order mark at each joint. Old tools end a file with Ctrl-Z or with zeros.
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"it holds zero bytes, as binary data and unmarked utf-16-le do; {remedy}")
    return text, encoding or "utf-8"


def read_toml(path: Path, label: object = None) -> tuple[dict[str, Any], str]:
    """A TOML file's keys and its text. An InputError begins with the `label`, or else with the path."""
    label = label or path
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_TOML_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{label}: cannot be read ({getattr(error, 'strerror', error)}).") from None
    if len(data) > LARGEST_TOML_BYTES:
        raise InputError(f"{label}: a TOML file may be at most {LARGEST_TOML_BYTES // 10**6} MB.")
    try:
        # TOML starts with ASCII as JSON does, so JSON's rule finds UTF-16 and UTF-32 without a mark.
        wide = json.detect_encoding(data)
        text, encoding = decode_text(data, None if wide == "utf-8" else wide, "save it as UTF-8")
        document = tomllib.loads(text := re.sub(r"\r+\n?", "\n", text))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{label}: this is not valid TOML: {error}.") from None
    if not encoding.startswith("utf"):
        warning = "Warning: %s: its encoding is guessed to be %s. Save it as UTF-8 to settle that."
        logging.getLogger("chargeloop").warning(warning, path.name, encoding)
    return document, text
