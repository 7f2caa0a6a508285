"""`chargeloop probe --scan`: list the readable registers of an unknown device."""

import asyncio
import json
import math
import re
import struct
from collections.abc import Iterator
from itertools import groupby

import typer

from charger_drivers.errors import LinkError
from charger_drivers.probing import Query, scan_device
from charger_drivers.profiles.describing import text_table
from charger_drivers.scanning import Scan
from emulator.reports.terminal import say

# A longer run of equal words is shown as one row.
_MOST_EQUAL_ROWS = 4


def scan(query: Query, addresses: str | None, as_json: bool) -> None:
    """Print what was found, also if Ctrl-C or a lost connection ends the scan early."""
    span, started, ending = None if addresses is None else _parse_range(addresses), list[Scan](), None
    try:
        asyncio.run(scan_device(query, span, say, started.append))
    except (KeyboardInterrupt, LinkError) as error:
        if not (started and started[0].blocks()):
            raise
        ending = str(error) or "It was interrupted."
    found, count = started[0], sum(map(len, started[0].found.values()))
    if as_json:
        blocks = [
            {"table": table, "address": first, "words": words} for table, first, words in found.blocks()
        ]
        typer.echo(json.dumps({"unit": found.unit, "complete": not ending, "registers": blocks}, indent=2))
    else:
        heading = ("Table", "Address", "Hex", "Value", "Text", "u32 with the next", "f32 with the next")
        typer.echo(text_table([heading, *(row for block in found.blocks() for row in _rows(*block))]))
    say(f"Unit {found.unit} gave {count:,} addresses in {found.requests:,} requests.")
    if ending:
        raise LinkError(f"The scan is incomplete. {ending}")
    if span is None:
        say("Only likely addresses and their neighbours were tried. --range FIRST-LAST tries each one.")


def _parse_range(text: str) -> range:
    match = re.fullmatch(
        r"\s*([0-9]{1,5}|0x[0-9a-f]{1,4})\s*-\s*([0-9]{1,5}|0x[0-9a-f]{1,4})\s*", text.lower()
    )
    first, last = (int(each, 16 if "x" in each else 10) for each in match.groups()) if match else (1, 0)
    if not first <= last <= 0xFFFF:
        raise typer.BadParameter("write FIRST-LAST, from 0 to 65535, as in 0-999.", param_hint="--range")
    return range(first, last + 1)


def _rows(table: str, first: int, words: list[int]) -> Iterator[tuple[str, ...]]:
    for word, equal in groupby(enumerate(words), lambda pair: pair[1]):
        places = [place for place, _ in equal]
        data = word.to_bytes(2)
        shown = f"{word:04X}", str(word), data.decode() if all(32 <= each < 127 for each in data) else ""
        if len(places) > _MOST_EQUAL_ROWS:
            yield table, f"{first + places[0]}-{first + places[-1]}", *shown, "", ""
            continue
        for place in places:
            pair = (
                data + words[place + 1].to_bytes(2)
                if table in ("holding", "input") and words[place + 1 :]
                else b""
            )
            real = struct.unpack(">f", pair)[0] if pair else math.nan
            wide = str(int.from_bytes(pair)) if pair else ""
            yield table, str(first + place), *shown, wide, f"{real:.6g}" if 1e-3 < abs(real) < 1e9 else ""
