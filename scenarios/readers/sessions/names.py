"""The names in a column: when two spellings are one name, and when they only may be."""

import re
import unicodedata

import numpy as np

from scenarios.arrays import Ints
from scenarios.readers import vocabulary as terms
from scenarios.readers.columns import Column, Table, quoted
from scenarios.readers.spelling import fold
from scenarios.readers.values.shapes import factorize
from scenarios.records import Labels

_WHOLE_NUMBER = re.compile(r"(\d+)[.,]0+")
_FRACTION = re.compile(r"\d+[.,]\d*[1-9]\d*")
_ROUNDED_ID = re.compile(r"\d[.,]\d{1,6}[eE]\+\d\d")


def read_names(columns: list[Column], count: int) -> Labels:
    """Each row's name, or `station/connector`. A connector's number without its station names nothing."""
    if not columns:
        return Labels((), np.full(count, -1))
    first = _names_in(columns[0])
    if len(columns) == 1:
        return first
    second = _names_in(columns[1])
    width = len(second.names) + 1
    pairs, codes = np.unique((first.codes + 1) * width + second.codes + 1, return_inverse=True)
    stations, connectors = ("", *first.names), ("", *(f"/{name}" for name in second.names))
    joined = [
        stations[pair // width] and stations[pair // width] + connectors[pair % width] for pair in pairs
    ]
    return _numbered(joined, codes)


def _names_in(column: Column) -> Labels:
    texts, codes = factorize(column.texts())
    names = [text if text.isascii() else unicodedata.normalize("NFC", text) for text in texts]
    # Beside a port 1.1, the port 1.0 is not the number 1.
    if any(map(_WHOLE_NUMBER.fullmatch, names)) and not any(map(_FRACTION.fullmatch, names)):
        names = [match[1] if (match := _WHOLE_NUMBER.fullmatch(name)) else name for name in names]
    names = ["" if name.isalpha() and terms.NO_NAME.search(fold(name)) else name for name in names]
    return _numbered(names, codes)


def _numbered(names: list[str], codes: Ints) -> Labels:
    """Labels from names that may repeat or be empty, and each row's place among them."""
    distinct, places = factorize(["", *names])
    return Labels(tuple(distinct[1:]), places[1:][codes] - 1)


def check_spellings(table: Table, what: str, labels: Labels) -> None:
    """Raise a doubt about names that may be one, and about long ids that a spreadsheet has rounded."""
    first_spelling: dict[str, str] = {}
    pairs = []
    for name in labels.names:
        if (first := first_spelling.setdefault(loosely(name), name)) != name:
            pairs.append(f"{quoted(first)} and {quoted(name)}")
    if pairs:
        more = f", and {len(pairs) - 3:,} more pairs," if pairs[3:] else ""
        table.doubt(
            "names",
            f"the {what}s {'; '.join(pairs[:3])}{more} differ only in case, spacing or leading zeros. "
            "They are booked apart; if they are the same, spell them alike in the file.",
        )
    if rounded := next(filter(_ROUNDED_ID.fullmatch, labels.names), None):
        table.doubt(
            "names",
            f"the {what} {quoted(rounded)} looks like a long id that a spreadsheet has rounded, so several "
            f"{what}s may be booked as one. Export the file again with that column as text.",
        )


def loosely(name: str) -> str:
    """A name without its case, its spaces and its leading zeros."""
    if not name.isascii():
        name = "".join(c for c in unicodedata.normalize("NFKC", name) if unicodedata.category(c) != "Cf")
    return "".join(name.casefold().split()).lstrip("0")
