"""Readers of session logs and of carbon and price series, whoever published them."""
