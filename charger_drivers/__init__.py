"""How a controller reaches chargers, and how emulated chargers answer."""
