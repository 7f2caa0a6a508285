"""Cells grouped by their shape: the text with every digit made 0.

A column of a million times has a handful of shapes. Each is parsed once, and the digits of all its cells
are then read as array work.
"""

from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from scenarios.arrays import Ints

Span = tuple[int, int]

LONGEST_VALUE = 100  # characters; no time or number is longer
_ZEROS = str.maketrans("123456789", "0" * 9)


def shape_of(text: str) -> str:
    """The text with every digit made 0."""
    return text.translate(_ZEROS)


def count_by_shape(holds: Callable[[str], bool], texts: list[str]) -> int:
    """Of how many texts something holds that depends only on the shape. Each shape is tried once."""
    shapes = Counter(shape_of("\0".join(texts)).split("\0") if texts else ())
    return sum(count for shape, count in shapes.items() if holds(shape))


def factorize(texts: list[str]) -> tuple[list[str], Ints]:
    """The distinct texts in order of appearance, and each cell's place among them."""
    codes = {text: code for code, text in enumerate(dict.fromkeys(texts))}
    return list(codes), np.fromiter(map(codes.__getitem__, texts), np.int64, len(texts))


def groups(texts: list[str]) -> Iterator[tuple[str, Ints]]:
    """Each distinct text but the empty one, with the indices of its cells."""
    distinct, codes = factorize(texts)
    order = np.argsort(codes, kind="stable")
    ends = np.cumsum(np.bincount(codes)).tolist()
    for text, start, end in zip(distinct, [0, *ends], ends, strict=False):
        if text:
            yield text, order[start:end]


class Shapes:
    """A column's cells. Iterating gives each distinct shape with the indices of its cells."""

    def __init__(self, texts: list[str]) -> None:
        self._joined = "\0".join(texts)
        # One byte for each character, so that a span in a shape is a span in the bytes.
        self._bytes = np.frombuffer(self._joined.encode("ascii", "replace"), np.uint8)
        self._starts = np.concatenate([[0], np.flatnonzero(self._bytes == 0) + 1])

    def __iter__(self) -> Iterator[tuple[str, Ints]]:
        zeroed = self._joined.encode().translate(bytes.maketrans(b"123456789", b"0" * 9))
        first = zeroed[: zeroed.find(0) + 1]
        if len(first) > 1 and zeroed + b"\0" == first * len(self._starts):  # the usual case: all alike
            return iter([(first[:-1].decode(), np.arange(len(self._starts)))])
        return groups(zeroed.decode().split("\0"))

    def digits(self, cells: Ints, span: Span | None) -> Ints:
        """The whole number at a span in each of these cells; zero for no span."""
        number = np.zeros(len(cells), np.int64)
        starts = self._starts[cells]
        for position in range(*span) if span else ():
            number = number * 10 + (self._bytes[starts + position] - ord("0"))
        return number
