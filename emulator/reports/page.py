"""The report as one HTML file."""

from collections.abc import Mapping
from html import escape
from typing import Any

from emulator.accounting.ledger import Ledger


def render_report(ledger: Ledger, summary: Mapping[str, Any]) -> str:
    rows = "".join(f"<tr><th>{escape(key)}<td>{escape(str(value))}" for key, value in summary.items())
    return f'<!doctype html><meta charset="utf-8"><title>chargeloop</title><table>{rows}</table>'
