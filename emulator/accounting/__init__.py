"""The ledger: from meter readings or a session log to energy and CO₂ per vehicle."""
