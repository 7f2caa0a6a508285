"""A register map for any Modbus device: its schema, its loading from a file, and its encoding."""
