"""What users hand in: scenarios, session logs, and carbon and price series."""
