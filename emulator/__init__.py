"""Everything that runs: a scenario's setup, its world and controller, the books, and the commands."""
