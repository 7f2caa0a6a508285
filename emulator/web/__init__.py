"""The live page and the HTTP API, served from the run's own event loop."""
