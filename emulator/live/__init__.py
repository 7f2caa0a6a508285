"""Observing and steering a run while it goes on, for the HTTP API and for Python alike."""
