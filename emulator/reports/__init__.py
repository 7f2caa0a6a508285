"""Summaries, exports and the HTML report, all derived from a ledger."""
