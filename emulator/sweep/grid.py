"""The grid that `--vary` and `--seeds` span."""

import json
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scenarios.errors import InputError
from scenarios.fields import parse_duration
from scenarios.overrides import check_key, check_size, parse_value, plain

MOST_VARIANTS = 1_000
MOST_RUNS = 20_000


class Axis(NamedTuple):
    """One `--vary` flag: a scenario key, the values to try, and the text to show for each."""

    key: str
    values: tuple[object, ...]
    labels: tuple[str, ...]

    @property
    def positions(self) -> list[float] | None:
        """The values as numbers if they are all numbers or all durations (in ms), and otherwise None."""
        numbers = [v for v in self.values if isinstance(v, int | float) and not isinstance(v, bool)]
        if len(numbers) == len(self.values):
            return [float(number) for number in numbers]
        try:
            return [float(parse_duration(value)) for value in self.values]
        except ValueError:
            return None


class Run(NamedTuple):
    """One run of a sweep: a variant's number from 0, and a seed."""

    variant: int
    seed: int


@dataclass(frozen=True)
class Grid:
    """All variants and seeds of a sweep. Variants are numbered from 0, and the last axis changes fastest."""

    axes: tuple[Axis, ...]
    seeds: range
    is_random: bool = True  # whether a seed can change a run

    @cached_property
    def variants(self) -> list[tuple[int, ...]]:
        """For each variant, which value it takes from each axis."""
        return list(product(*(range(len(axis.values)) for axis in self.axes)))

    @cached_property
    def runs(self) -> list[Run]:
        """Every run, variant by variant."""
        return [Run(variant, seed) for variant in range(len(self.variants)) for seed in self.seeds]

    @property
    def sections(self) -> set[str]:
        """The scenario's sections that the varied keys are in."""
        return {axis.key.partition(".")[0] for axis in self.axes}

    def overrides(self, variant: int) -> dict[str, object]:
        """Return the variant's value for each varied key."""
        return {axis.key: axis.values[n] for axis, n in zip(self.axes, self.variants[variant], strict=True)}

    def labels(self, variant: int) -> dict[str, str]:
        """Return the variant's label for each varied key."""
        return {axis.key: axis.labels[n] for axis, n in zip(self.axes, self.variants[variant], strict=True)}

    def describe(self, variant: int, without: str = "") -> str:
        """Return the variant as "key=value, key=value", leaving out the key `without`."""
        return ", ".join(f"{key}={label}" for key, label in self.labels(variant).items() if key != without)

    def describe_run(self, run: Run) -> str:
        """Return the run's variant and seed as text."""
        return ", ".join(filter(None, [self.describe(run.variant), f"seed {run.seed}"]))

    def lines_along(self, axis: Axis) -> dict[str, list[int]]:
        """Group the variants that differ only along this axis, by their setting of the other keys."""
        lines: dict[tuple[int, ...], list[int]] = {}
        place = self.axes.index(axis)
        for variant, choices in enumerate(self.variants):
            lines.setdefault(choices[:place] + choices[place + 1 :], []).append(variant)
        return {self.describe(line[0], without=axis.key): line for line in lines.values()}


def make_grid(variations: Sequence[str | Axis], seeds: int, fixed_keys: Collection[str] = ()) -> Grid:
    """Make the grid from axes or their `--vary` texts, and the number of seeds.

    `fixed_keys` are those of `--set`. The seeds count from 0, and the caller moves them to the scenario's.
    """
    axes = tuple(parse_axis(each) if isinstance(each, str) else each for each in variations)
    keys = [axis.key for axis in axes]
    for key in keys:
        if key == "seed":
            raise InputError("--vary seed: use --seeds N for their number, and --set seed=N for the first.")
        if keys.count(key) > 1:
            raise InputError(f"--vary {key}: it is varied twice. List all its values in one --vary.")
        if key in fixed_keys:
            raise InputError(f"--vary {key}: it is also given by --set. Leave one of them out.")
    variants = math.prod(len(axis.values) for axis in axes)
    if variants > MOST_VARIANTS or variants * seeds > MOST_RUNS:
        raise InputError(
            f"This sweep has {variants:,} variants and {variants * seeds:,} runs. "
            f"The limits are {MOST_VARIANTS:,} variants and {MOST_RUNS:,} runs."
        )
    return Grid(axes, range(seeds))


def parse_axis(variation: str) -> Axis:
    """Parse one `KEY=A,B,C`. Raises `InputError` if a value is missing, malformed or repeated."""
    key, equals, listed = variation.partition("=")
    key = key.strip()
    if not equals or not key:
        raise InputError(
            f"--vary {variation:.60}: write KEY=A,B,C, as in --vary control.policy=paper,steady."
        )
    check_key(key, "--vary")
    texts = _split(key, listed)
    if len(texts) > MOST_VARIANTS:
        raise InputError(f"--vary {key}: it has {len(texts):,} values, and the limit is {MOST_VARIANTS:,}.")
    if "" in texts:
        raise InputError(f"--vary {key}: a value is missing. Write {key}=A,B,C with no spaces.")
    return _axis(key, tuple(parse_value(text, f"--vary {key}") for text in texts), texts)


def axis_of(key: str, values: object) -> Axis:
    """The axis for values from Python. Raises `InputError` unless they are a list of different ones."""
    check_key(key, "vary")
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"vary {key}: give a list of the values to try.")
    listed = list(islice(values, MOST_VARIANTS + 1))
    check_size(listed, f"vary {key}")
    if not 0 < len(listed) <= MOST_VARIANTS:
        raise InputError(f"vary {key}: give from 1 to {MOST_VARIANTS:,} values.")
    listed = [str(each) if isinstance(each, Path) else each for each in plain(listed)]
    return _axis(key, tuple(listed), list(map(_as_toml, listed)))


def as_text(value: object) -> str:
    """A key's value as `--set` takes it."""
    return str(value) if isinstance(value, str | Path) else _label(plain(value), _as_toml(plain(value)))


def _as_toml(value: object) -> str:
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{key} = {_as_toml(each)}' for key, each in value.items())}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_as_toml, value))}]"
    return "none" if value is None else json.dumps(value, default=str, ensure_ascii=False)


def _axis(key: str, values: tuple[object, ...], texts: Sequence[str]) -> Axis:
    labels = tuple(map(_label, values, texts))
    # To Python, true equals 1.
    meanings = [(isinstance(value, bool), value) for value in values]
    for n, text in enumerate(texts):
        if meanings[n] in meanings[:n] or labels[n] in labels[:n]:
            raise InputError(f"--vary {key}: the value {text:.60} is listed twice.")
    return Axis(key, values, labels)


def _split(key: str, listed: str) -> list[str]:
    """Cut at the commas that are outside brackets and quotes."""
    texts, depth, quote, escaped = [""], 0, "", False
    for char in listed:
        if quote:
            quote = "" if char == quote and not escaped else quote
            escaped = char == "\\" and quote == '"' and not escaped
        elif char in "\"'" and (depth or not texts[-1].strip()):
            quote = char  # elsewhere it is part of a bare word, as in o'hare.csv
        elif char in "[{":
            depth += 1
        elif char in "]}":
            depth = max(depth - 1, 0)
        elif char == "," and not depth:
            texts.append("")
            continue
        texts[-1] += char
    if quote or depth:
        raise InputError(
            f"--vary {key}: a {'quote' if quote else 'bracket'} is not closed in {texts[-1]:.60}"
        )
    return [text.strip() for text in texts]


def _label(value: object, text: str) -> str:
    if isinstance(value, float):
        return np.format_float_positional(value, trim="0")
    return str(value) if type(value) in (str, int) else text
