"""A file's cells as columns of text, whichever format they came in."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, compress, product

import numpy as np

from scenarios.arrays import Bools, Ints
from scenarios.errors import InputError, suggestion
from scenarios.readers.input_file import InputFile
from scenarios.readers.option_names import OptionNames
from scenarios.readers.spelling import words
from scenarios.readers.vocabulary import split_compound

BLOCK_ROWS = 500

# Overrides without whose column nothing can be read.
_ESSENTIAL = ("start_column", "end_column", "duration_column", "energy_column", "time_column", "column")
_MISSING_WORDS = r"na n/a n.a. n/e nd nan nat <na> null (null) none nil \n k.a. #n/a #nv - -- --- – — − . ?"
# In every mix of cases, which spares lowering each cell of a large file.
_MISSING = frozenset(
    "".join(letters)
    for word in (*_MISSING_WORDS.split(), "0000-00-00 00:00:00")
    for letters in product(*({letter, letter.upper()} for letter in word))
)
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，：／－＋", "0123456789.,:/-+")


def clean(cells: list[str]) -> list[str]:
    """Trimmed cells, with every spelling of "missing" made empty."""
    cells = list(map(str.strip, cells))
    return cells if _MISSING.isdisjoint(cells) else ["" if cell in _MISSING else cell for cell in cells]


def quoted(text: str) -> str:
    """A user's text for a message: short, and on one line."""
    printable = "".join(c if c.isprintable() else " " for c in text[:81])
    return f"'{printable[:80]}…'" if len(printable) > 80 else f"'{printable}'"


@dataclass(eq=False)
class Column:
    """A header and the cells below it, as text."""

    name: str
    # Runs of cells joined by NUL. A string object for each cell would take ten times the memory.
    blocks: list[str] = field(default_factory=list, repr=False)
    number: int = 0  # its place in the file, from 1
    has_twin: bool = False  # another column has the same name, so that only the number tells them apart

    @classmethod
    def from_cells(cls, name: str, cells: list[str]) -> "Column":
        """A column of these cells."""
        return cls(name, ["\0".join(cells[at : at + BLOCK_ROWS]) for at in range(0, len(cells), BLOCK_ROWS)])

    def __str__(self) -> str:
        return f"{quoted(self.name)} (column {self.number})" if self.has_twin else quoted(self.name)

    @property
    def override(self) -> str:
        """How an override names this column."""
        return str(self.number) if self.has_twin else self.name

    @cached_property
    def key(self) -> str:
        """The name as lower-case words, for matching."""
        return _key(self.name)

    @cached_property
    def own_key(self) -> str:
        """The key of the name's last part: `connector` for `transaction.connector`."""
        return _key(re.sub(r".*\w\.(?=\w)", "", self.name[:500]))

    def matches(self, *patterns: re.Pattern[str]) -> bool:
        """Whether its name matches any of these patterns from `vocabulary`."""
        return any(pattern.search(self.key) for pattern in patterns)

    def texts(self) -> list[str]:
        """Every cell, trimmed. A missing value is the empty string."""
        return list(chain.from_iterable(map(_cells, self.blocks)))

    def as_written(self, index: int) -> str:
        """One cell, even if it is a word for "missing"."""
        return self.blocks[index // BLOCK_ROWS].split("\0")[index % BLOCK_ROWS].strip()

    @cached_property
    def wide_sample(self) -> list[str]:
        """Up to a few thousand cells from all over the column, with the empty ones."""
        return [text for block in _sampled(self.blocks) for text in _cells(block)]

    @cached_property
    def filled(self) -> int:
        """How many cells of `wide_sample` are not empty."""
        return sum(map(bool, self.wide_sample))

    @cached_property
    def has_gaps(self) -> bool:
        """Whether any cell is empty, or `wide_sample` has a word for "missing"."""
        return self.filled < len(self.wide_sample) or any("\0\0" in f"\0{block}\0" for block in self.blocks)

    @cached_property
    def sample(self) -> list[str]:
        """Up to 200 cells that are not empty."""
        filled = [text for text in self.wide_sample if text]
        if not filled:
            filled = [text for block in self.blocks if block.strip("\0") for text in _cells(block) if text]
        return filled[:: len(filled) // 200 + 1]


def matching(columns: Iterable[Column], *patterns: re.Pattern[str]) -> list[Column]:
    """The columns whose names match any of these patterns from `vocabulary`."""
    return [column for column in columns if column.matches(*patterns)]


def _sampled(blocks: list[str]) -> list[str]:
    return blocks[:: len(blocks) // 8 + 1]


def _key(name: str) -> str:
    return " ".join(map(split_compound, words(name)))


def _cells(block: str) -> list[str]:
    if '="' in block:  # how exports keep a spreadsheet from dropping leading zeros
        block = re.sub(r'(?<![^\0])="([^"\0]*)"(?![^\0])', r"\1", block)
    if not block.isascii():
        block = block.replace("\N{NO-BREAK SPACE}", " ")
        if re.search("[０-９]", block):
            block = block.translate(_FULL_WIDTH)
    return clean(block.split("\0"))


@dataclass
class Table:
    """A file's columns. `row` numbers each row as an editor does, and `findings` records how it was read."""

    file: InputFile
    options: OptionNames
    row_word: str
    point_is_decimal: bool
    title: tuple[str, ...]  # the lines above the header
    columns: list[Column]
    row: Ints
    overlong: dict[int, str]  # by index: rows whose cells do not line up with the header, and why
    findings: list[str]

    def __len__(self) -> int:
        return len(self.row)

    @property
    def name(self) -> str:
        """The name of its file."""
        return self.file.name

    def place(self, index: int | np.integer) -> str:
        """Where a row is in the file, as in "line 12"."""
        return f"{self.row_word} {self.row[index]}"

    def error(self, cause: str, index: int | np.integer | None = None) -> InputError:
        """An error that names the file and, if `index` is given, the row."""
        return InputError(f"{self.name}{'' if index is None else f', {self.place(index)}'}: {cause}")

    def doubt(self, topic: str, sentence: str) -> None:
        """Record that the file may have been misread. The sentence names the override that settles it."""
        self.file.doubt(topic, sentence)

    def doubt_guess(self, topic: str, guess: str, key: str) -> None:
        """Record a doubt about a column that was guessed. The override `key` confirms or replaces it."""
        self.doubt(topic, f"{guess}. Confirm it or name another column with {self.options.name(key)}.")

    def cannot_find(self, what: str, key: str, candidates: list[Column] | None = None) -> InputError:
        """The error that no column holds `what`. It names the override `key`, unless no column could do."""
        if candidates == []:
            return self.error(f"no column can hold {what}. The columns are {list_columns(self.columns)}.")
        return self.error(
            f"cannot tell which column holds {what}; name it with {self.options.name(key)}. "
            f"The columns are {list_columns(self.columns)}."
        )

    def cannot_read(self, column: Column, what: str, key: str, otherwise: str = "") -> InputError:
        """The error that a column's cells are not `what`. It names the override `key` for their format."""
        text = column.sample[0]
        example = "%d.%m.%Y %H:%M" if key == "time_format" else re.sub(r"\d[\d.,]*", "#", text, count=1)
        remedy = f"; state its format, as in {self.options.given(key, quoted(example)[1:-1])}" * bool(
            re.search(r"\d", text)
        )
        return self.error(
            f"{quoted(text)} in {column} is not {what}{remedy}{otherwise}", column.texts().index(text)
        )

    def cannot_choose(self, what: str, key: str, columns: list[Column]) -> InputError:
        """The error that several columns could hold `what`. It names the override `key`."""
        return self.error(
            f"{what} could be any of {list_columns(columns)}; choose with {self.options.name(key)}"
            + ", by its number" * any(column.has_twin for column in columns)
        )

    def find(self, name: str) -> Column | None:
        """By its exact name, else by its words, else by its number from 1."""
        key = _key(name)
        matches = [column for column in self.columns if column.name == name.strip()]
        matches += [column for column in self.columns if key and column.key == key]
        if not matches and re.fullmatch(r"[0-9]{1,4}", name) and 0 < int(name) <= len(self.columns):
            return self.columns[int(name) - 1]
        if not matches and self.row_word == "record":  # with or without the name of the list around it
            bare = name.strip().partition(".")[2]
            matches = [column for column in self.columns if column.name == bare]
        return matches[0] if matches else None

    def named(self, key: str, name: str) -> list[Column]:
        """The one or two columns that an override names; none for "none". An empty one is said to be."""
        columns = self._named(key, name)
        for column in columns:
            twins = [other for other in self.columns if other.name == column.name and other.sample]
            if str(column.number) not in name.split("+") and any(t.sample != column.sample for t in twins):
                raise self.cannot_choose(quoted(column.name), key, twins)
            if not column.sample and key in _ESSENTIAL:
                raise self.error(f"the column {column} is empty ({self.options.name(key)})")
            if not column.sample:
                self.doubt("column", f"the column {column} is empty ({self.options.name(key)}).")
        return columns

    def _named(self, key: str, name: str) -> list[Column]:
        if name.strip().lower() == "none":
            return []
        if (whole := self.find(name)) and ("+" not in name or "+" in whole.name):
            return [whole]
        columns = []
        for part in name.split("+", 1):
            if (column := self.find(part)) is None:
                hint = suggestion(part, [column.name for column in self.columns])
                raise self.error(f"there is no column {quoted(part)} ({self.options.name(key)}). {hint}")
            columns.append(column)
        return columns

    def excerpt(self) -> tuple["Table", Ints]:
        """The rows of the columns' `wide_sample` as a table of their own, and their indices in this one."""
        indices = np.arange(len(self))
        indices = indices[indices // BLOCK_ROWS % (len(self.columns[0].blocks) // 8 + 1) == 0]
        columns = [Column(column.name, _sampled(column.blocks)) for column in self.columns]
        return replace(self, columns=columns, row=self.row[indices], overlong={}, findings=[]), indices

    def only(self, kept: Bools) -> "Table":
        """The table without its other rows. Findings and doubts are shared with this one."""
        columns = []
        for column in self.columns:
            cells = list(compress("\0".join(column.blocks).split("\0"), kept.tolist()))
            columns.append(replace(column, blocks=Column.from_cells(column.name, cells).blocks))
        new_index = np.cumsum(kept) - 1
        overlong = {int(new_index[index]): cause for index, cause in self.overlong.items() if kept[index]}
        return replace(self, columns=columns, row=self.row[kept], overlong=overlong)

    def cells(self, indices: Ints) -> list[tuple[str, ...]]:
        """Whole rows, by ascending index."""
        rows: list[tuple[str, ...]] = []
        for number in np.unique(indices // BLOCK_ROWS):
            low, high = np.searchsorted(indices, [number * BLOCK_ROWS, (number + 1) * BLOCK_ROWS])
            block = list(zip(*(column.blocks[number].split("\0") for column in self.columns), strict=True))
            rows += [tuple(clean(list(block[index % BLOCK_ROWS]))) for index in indices[low:high].tolist()]
        return rows


def list_columns(columns: list[Column]) -> str:
    """The quoted names of up to 40 columns, for a message."""
    return ", ".join(map(str, columns[:40])) + (", …" if len(columns) > 40 else "")
