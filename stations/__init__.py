"""The physics of a station: ports, batteries, meters and the supply. No I/O and no clock."""
