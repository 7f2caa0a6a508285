"""Decoding users' text files, however they were saved."""

import codecs
import logging
from pathlib import Path

import chardetng_py

from scenarios.errors import InputError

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


def read_toml_text(path: Path) -> str:
    """The text of a TOML file, with a warning if its encoding had to be guessed."""
    text, encoding = decode_text(path.read_bytes(), None, "save it as UTF-8")
    if not encoding.startswith("utf"):
        warning = "Warning: %s: its encoding is guessed to be %s. Save it as UTF-8 to settle that."
        logging.getLogger("chargeloop").warning(warning, path.name, encoding)
    return text.replace("\r\n", "\n").replace("\r", "\n")
