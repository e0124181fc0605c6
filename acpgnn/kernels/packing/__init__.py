"""Annealing and message passing on models that read as at-most-one and knapsack rows."""
