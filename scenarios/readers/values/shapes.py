"""Cells grouped by their shape: the text with every digit made 0.

A column of a million times has a handful of shapes, and the format of each is worked out once.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from scenarios.arrays import Ints

LONGEST_VALUE = 100  # characters; no time or number is longer
_RUN = 20_000
_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)


def shape_of(text: str) -> str:
    """The text with every digit made 0."""
    return text.encode(errors="replace").translate(_ZEROS).decode()


def factorize(texts: list[str]) -> tuple[list[str], Ints]:
    """The distinct texts in order of appearance, and each cell's place among them."""
    codes, distinct = pd.factorize(np.array(texts, object))
    return distinct.tolist(), codes


def groups(texts: list[str]) -> Iterator[tuple[str, Ints]]:
    """Each distinct text but the empty one, with the indices of its cells."""
    distinct, codes = factorize(texts)
    cells = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes)))
    return (group for group in zip(distinct, cells, strict=False) if group[0])


def by_shape(texts: list[str]) -> Iterator[tuple[str, Ints]]:
    """Each shape with the indices of its cells. It comes again in each run, which keeps the memory low."""
    for first in range(0, len(texts), _RUN):
        shapes = shape_of("\0".join(run := texts[first : first + _RUN])) + "\0"
        if shapes == shapes[: len(run[0]) + 1] * len(run):  # the usual case: all alike
            yield shapes[: len(run[0])], np.arange(first, first + len(run))
        else:
            yield from ((shape, first + cells) for shape, cells in groups(shapes.split("\0")))
