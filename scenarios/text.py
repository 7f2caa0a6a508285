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
_COMMON_SYLLABLES = set(
    "가각간갈감강개객거건검게격결경계고곡공과관광교구국군권규그근금급기길김나날남내너네넥년노는능니다단달담당"
    "대더데도독동두드들등디라락란람랑래량러레력련렬령로록료루류르른를름리린림마만말매머메면명모목무문물미민및"
    "바박반발방배백버번법베변별병보복본봉부북분불브비빌사산삼상새색생서석선설성세센소속손송수숙순스승시식신실"
    "심아악안알암압앙애액야약양어언업없에여역연열영예오온완외요용우운울움원월위유육윤율은을음의이인일임입있자"
    "작잔장재저적전점접정제조족존종좌주준중즈증지직진질집짜차착참창책처천철청체초총최추축출충측치카캐커케코콘"
    "크클키타탁탄태택터테토통투트특티파판패퍼페편평포표품프플피필하학한할함합항해행향허험혁현형혜호홍화확환활"
    "황회효후훈휴흥희"
)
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
    crowded = best in _LATIN_PAGES and any(
        sum(byte > 127 for byte in run) > 5 or (len(run) > 3 and min(run) > 127) for run in runs
    )
    if crowded or (oddness[best] > len(samples) and any(len(run) > 3 for run in runs)):
        return _east_asian_page(runs) or best
    return best


def _east_asian_page(runs: list[bytes]) -> str | None:
    from charset_normalizer import from_bytes

    data = b" ".join(dict.fromkeys(runs))
    # Everyday Chinese and Korean use the same bytes. Chinese read as Korean gives ideographs and rare
    # syllables, where real Korean is mostly made of a few hundred.
    korean = [c for c in data.decode("cp949", "replace") if not c.isascii()]
    if sum(c in _COMMON_SYLLABLES for c in korean) >= 0.7 * len(korean):
        return "cp949"
    if _is_everyday_chinese(data):
        return "gb18030"
    for match in from_bytes(data, cp_isolation=_EAST_ASIAN_PAGES):
        if match.encoding != "cp949" or not re.search("[\u4e00-\u9fff]", str(match)):
            return match.encoding
    return None


def _is_everyday_chinese(data: bytes) -> bool:
    """Whether nearly all is in the part of GBK that holds punctuation and the 3,755 common characters."""
    pairs = re.findall(rb"[\x80-\xff].?", data, re.DOTALL)
    common = sum(bool(re.fullmatch(rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]", pair)) for pair in pairs)
    return common >= 0.9 * len(pairs)


def _oddness(word: str) -> int:
    foreign = [c for c in word if not c.isascii()]
    latin = [unicodedata.name(c, "").startswith("LATIN") for c in word if c.isalpha()]
    if latin and not any(latin):
        is_word = len(latin) > 2 and word.strip("«»–—№").isalpha()
        return 0 if is_word and (word[1:].islower() or word.isupper()) else len(word)
    oddness = sum(c.lower() not in _COMMON_LETTERS and c not in _COMMON_SIGNS for c in foreign)
    oddness += 3 * word.count("\ufffd") + max(len(foreign) - 3, 0)
    for before, letter, after in zip(" " + word, word, word[1:] + " ", strict=False):
        if not letter.isascii():
            oddness += before.islower() and (letter.isupper() or letter in "‘„")
            oddness += before.isalpha() and after.isalpha() and not letter.isalpha() and letter not in "’–"
    return oddness
