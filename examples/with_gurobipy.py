"""Solve a gurobipy model. No Gurobi licence is needed for its size."""

import gurobipy as gp

import acpgnn

# A crate's profit and weight, the crates wanted, and the cost of serving the city at all.
CITIES = {"New York": (12, 3, 9, 20), "São Paulo": (17, 5, 7, 35), "St. John's": (7, 2, 8, 9)}
CAPACITY, SUBSIDY = 47, 100.5

model = gp.Model("shipping")
ship = model.addVars(CITIES, vtype=gp.GRB.INTEGER, name="ship")
serve = model.addVars(CITIES, vtype=gp.GRB.BINARY, name="serve")
profit, load = gp.LinExpr(SUBSIDY), gp.LinExpr()
for city, (gain, weight, wanted, charge) in CITIES.items():
    model.addConstr(ship[city] <= wanted * serve[city], f"demand[{city}]")
    profit += gain * ship[city] - charge * serve[city]
    load += weight * ship[city]
model.addConstr(load <= CAPACITY, "capacity")
model.setObjective(profit, gp.GRB.MAXIMIZE)

result = acpgnn.solve(model, time_limit=10)
print(result.status, result.objective, result.values["ship[New York]"])
