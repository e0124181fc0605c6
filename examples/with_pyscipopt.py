"""Solve a PySCIPOpt model."""

import pyscipopt

import acpgnn

# A crate's profit and weight, the crates wanted, and the cost of serving the city at all.
CITIES = {"New York": (12, 3, 9, 20), "São Paulo": (17, 5, 7, 35), "St. John's": (7, 2, 8, 9)}
CAPACITY, SUBSIDY = 47, 100.5

model = pyscipopt.Model("shipping")
profit, load = SUBSIDY, 0
for city, (gain, weight, wanted, charge) in CITIES.items():
    ship, serve = model.addVar(f"ship[{city}]", "I"), model.addVar(f"serve[{city}]", "B")
    model.addCons(ship <= wanted * serve, f"demand[{city}]")
    profit += gain * ship - charge * serve
    load += weight * ship
model.addCons(load <= CAPACITY, "capacity")
model.setObjective(profit, "maximize")

result = acpgnn.solve(model, time_limit=10)
print(result.status, result.objective, result.values["ship[New York]"])
