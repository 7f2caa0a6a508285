"""A header or a name as plain words, whatever its case, accents and punctuation."""

import re
import unicodedata

_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ł": "l", "ß": "ss", "đ": "d", "ı": "i"})


def fold(text: str) -> str:
    """Lower case without accents, and with camelCase parted: `kWhDelivered` gives `kwh delivered`."""
    text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    text = re.sub(r"(?i)(?<![a-z])([km])[ _-](?=wh(?![a-z]))", r"\1", text)  # as in energy_k_wh
    text = re.sub(r"(?<=[kM]W)[ ·.*-]?hr?s?\b", "h", text)
    text = re.sub(r"[kKMG]W[hH]|kwh|(?<![A-Z])Wh(?![a-z])", lambda unit: f" {unit[0].lower()} ", text)
    text = re.sub(r"kJ\b", " kj", text)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text)
    return text.casefold().translate(_LETTERS)


def words(text: str) -> list[str]:
    """A name's words and numbers, in lower case without accents."""
    return re.findall(r"[^\W\d_]{1,60}|\d+", fold(text[:500]))
