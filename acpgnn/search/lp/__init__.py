"""Ways to solve the LP relaxation, and to round it."""
