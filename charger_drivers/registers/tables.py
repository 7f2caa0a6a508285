"""The four tables of a Modbus device, and the functions that read and write each.

Off the wire, a coil or a discrete input is one word that holds 0 or 1, so that all tables share one code.
"""

from typing import Literal, TypeAlias

Table: TypeAlias = Literal["holding", "input", "coil", "discrete"]

BIT_TABLES = ("coil", "discrete")
MAX_READ_WORDS = 125
READ_FUNCTION: dict[Table, int] = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
# The function that writes one entry, and the one that writes several.
WRITE_FUNCTIONS: dict[Table, tuple[int, int]] = {"coil": (5, 15), "holding": (6, 16)}
_TABLE_OF: dict[int, Table] = {1: "coil", 2: "discrete", 4: "input", 5: "coil", 15: "coil"}


def table_of(function: int) -> Table:
    """The table that a function code acts on."""
    return _TABLE_OF.get(function, "holding")


def pack_bits(words: bytes) -> bytes:
    """Words of 0 or 1 as bits on the wire, where the first is the lowest bit of the first byte."""
    bits = words[1::2]
    return sum(bit << place for place, bit in enumerate(bits)).to_bytes((len(bits) + 7) // 8, "little")


def unpack_bits(packed: bytes, count: int) -> bytes:
    """The first `count` bits from the wire, as words of 0 or 1."""
    bits = int.from_bytes(packed, "little")
    return b"".join((bits >> place & 1).to_bytes(2) for place in range(count))
