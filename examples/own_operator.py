"""Two operators of your own in `auto`. Each gets a share of the cores, and a row in the table.

From the command line: acpgnn solve model.mps --operator own_operator.py:Window
"""

import numpy as np

import acpgnn


class Window:
    """A neighbourhood: it names the variables, and a solver optimises them."""

    def free(self, state, size):
        first = state.rng.integers(state.problem.num_columns)
        return (first + np.arange(size)) % state.problem.num_columns


class Swap:
    """An operator: it proposes a point. Only the changes that are feasible and no worse count."""

    def improve(self, state):
        x = state.x
        ones, zeros = np.flatnonzero(x == 1), np.flatnonzero(x == 0)
        x[ones[state.rng.random(len(ones)) < 0.01]] = 0
        x[zeros[state.rng.random(len(zeros)) < 0.01]] = 1
        return x


if __name__ == "__main__":
    problem = acpgnn.generate("auction", size=2000)
    result = acpgnn.solve(problem, time_limit=4, operators=[Window(), Swap()], verbose=True)
