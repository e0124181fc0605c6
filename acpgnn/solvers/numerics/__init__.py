"""Equivalent models that floating-point solvers can take, and how far to trust them."""
