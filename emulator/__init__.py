"""Run, serve and account for a charging station."""
