"""Wiring a run together, and seeing it through to its end."""
