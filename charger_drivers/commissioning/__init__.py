"""Taking one real charger with a car through a short sequence, and comparing it with its profile."""
