"""The control side. It knows the ports only through the driver, and the cars only by what they declare."""
