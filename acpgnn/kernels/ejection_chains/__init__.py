"""Annealing by chains: move one integer, then repair each row that breaks with a further move.

A chain drops the other member of an exactly-one row, makes room in a knapsack, or carries a
decision through the columns that it defines. It is kept or undone as a whole.
"""
