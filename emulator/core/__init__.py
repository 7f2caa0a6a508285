"""The clock, the base of every process, and checkpoints. It is below everything that runs."""
