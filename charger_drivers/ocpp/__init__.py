"""OCPP 1.6J in both directions, and what they share: frames, timestamps and the charging-profile rules."""
