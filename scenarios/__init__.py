"""Users' input: scenarios, session logs, and carbon and price series."""
