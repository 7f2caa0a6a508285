"""Modbus: a `client` that drives devices, a `server` that emulates them, and the transports between them."""
