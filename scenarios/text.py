"""Decoding users' text files, however they were saved."""

import codecs
import re
import unicodedata

from scenarios.errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LATIN_PAGES = ("cp1252", "cp1250", "cp850", "mac_roman")
_CODE_PAGES = (*_LATIN_PAGES, "cp1251", "cp1253")
_STRAY_BYTES = "[\udc80-\udcff]"
_EAST_ASIAN_PAGES = ["cp932", "gb18030", "cp949", "big5"]
_COMMON_LETTERS = set("äöüßéèêàâçîïôûùëáíóúñãõåæøœìòąćęłńśźżčďěňřšťůýžőű")
_COMMON_SIGNS = set("€£°²µ–—’‘“”«»·§\N{NO-BREAK SPACE}")


def decode_text(data: bytes, encoding: str | None = None) -> str:
    """The text without a byte-order mark. The caller adds the file's name to an InputError."""
    return decode_naming_encoding(data, encoding)[0]


def decode_naming_encoding(data: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text and the name of its encoding, which is detected unless it is given."""
    encoding = encoding or _unicode_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"line {line} is not valid {encoding.removesuffix('-sig')} text") from None
        text, encoding = _decode_legacy(data)
    # Old tools end a file with Ctrl-Z or pad it with zeros.
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if (zero := text.find("\x00")) >= 0:
        line = text.count("\n", 0, zero) + 1
        raise InputError(f"line {line} holds binary data (a zero byte), not text")
    return text, (encoding or "utf-8").removesuffix("-sig")


def _unicode_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, the zero bytes of digits and separators give the width and the byte order.
    head = data[:4096]
    zeros = [head[offset::4].count(0) > len(head) / 8 for offset in range(4)]
    return {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }.get((zeros[0], zeros[1], zeros[2], zeros[3]))


def _decode_legacy(data: bytes) -> tuple[str, str]:
    head = data[:2_000_000].decode("utf-8", "surrogateescape")
    # UTF-8 does not come about by chance, so where it prevails the other bytes were pasted in.
    if len(re.findall("[\x80-\u024f\u2000-\u20ff]", head)) >= len(re.findall(_STRAY_BYTES, head)) > 0:
        text = data.decode("utf-8", "surrogateescape")
        as_cp1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
        return text.translate(as_cp1252), "utf-8 with stray bytes"
    encoding = _code_page(data)
    return data.decode(encoding, errors="replace"), encoding


def _code_page(data: bytes) -> str:
    """The code page in which the few words that are not ASCII look most like words.

    General detectors weigh whole prose, and misjudge a table of digits with three accents in it.
    """
    first = re.search(rb"[\x80-\xff]", data)
    start = max(first.start() - 20, 0) if first else 0
    samples = set(re.findall(rb"[A-Za-z]{0,2}[\x80-\xff]+[A-Za-z]{0,2}", data[start : start + 200_000]))
    oddness = {page: sum(_oddness(word.decode(page, "replace")) for word in samples) for page in _CODE_PAGES}
    best = min(oddness, key=oddness.__getitem__)
    # Where no alphabet fits, or a Latin one only with accent upon accent, a character may take two bytes.
    runs = re.findall(rb"(?:[\x80-\xff][\x40-\xff])+", data[start : start + 200_000])
    crowded = best in _LATIN_PAGES and any(sum(byte > 127 for byte in run) > 5 for run in runs)
    if crowded or (oddness[best] > len(samples) and any(len(run) > 3 for run in runs)):
        from charset_normalizer import from_bytes

        for match in from_bytes(b" ".join(runs), cp_isolation=_EAST_ASIAN_PAGES):
            # Chinese read as Korean mixes in ideographs, which Korean tables do not have.
            if match.encoding != "cp949" or not re.search("[\u4e00-\u9fff]", str(match)):
                return match.encoding
    return best


def _oddness(word: str) -> int:
    foreign = [c for c in word if not c.isascii()]
    latin = [unicodedata.name(c, "").startswith("LATIN") for c in word if c.isalpha()]
    if latin and not any(latin):
        return 0 if len(latin) > 2 and (word[1:].islower() or word.isupper()) else len(word)
    oddness = sum(c.lower() not in _COMMON_LETTERS and c not in _COMMON_SIGNS for c in foreign)
    oddness += 3 * word.count("\ufffd") + max(len(foreign) - 3, 0)
    for before, letter, after in zip(" " + word, word, word[1:] + " ", strict=False):
        if not letter.isascii():
            oddness += before.islower() and (letter.isupper() or letter in "‘„")
            oddness += before.isalpha() and after.isalpha() and not letter.isalpha() and letter not in "’–"
    return oddness
