"""Collect solver-made labels and fit the policy to them."""
