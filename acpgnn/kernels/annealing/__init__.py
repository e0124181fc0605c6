"""Annealing on the part of a model that reads as clauses over binary variables."""
