"""How vehicles are numbered."""

# The vehicle that energy with no known car is booked to. Known ones count from 1.
UNKNOWN_VEHICLE = 0
