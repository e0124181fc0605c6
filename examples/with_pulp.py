"""Solve a PuLP problem."""

import pulp

from acpgnn.pulp import ACPGNN

# A crate's profit and weight, the crates wanted, and the cost of serving the city at all.
CITIES = {"New York": (12, 3, 9, 20), "São Paulo": (17, 5, 7, 35), "St. John's": (7, 2, 8, 9)}
CAPACITY, SUBSIDY = 47, 100.5

problem = pulp.LpProblem("shipping", pulp.LpMaximize)
ship, profit, load = {}, SUBSIDY, 0
for city, (gain, weight, wanted, charge) in CITIES.items():
    ship[city] = problem.add_variable(f"ship[{city}]", 0, cat=pulp.LpInteger)
    serve = problem.add_variable(f"serve[{city}]", cat=pulp.LpBinary)
    problem += ship[city] <= wanted * serve, f"demand[{city}]"
    profit += gain * ship[city] - charge * serve
    load += weight * ship[city]
problem += load <= CAPACITY, "capacity"
problem += profit

solver = ACPGNN(timeLimit=10, msg=False)
problem.solve(solver)
print(solver.result.status, pulp.value(problem.objective), ship["New York"].value())
