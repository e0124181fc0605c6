"""Solve a highspy model."""

import highspy

import acpgnn

# A crate's profit and weight, the crates wanted, and the cost of serving the city at all.
CITIES = {"New York": (12, 3, 9, 20), "São Paulo": (17, 5, 7, 35), "St. John's": (7, 2, 8, 9)}
CAPACITY, SUBSIDY = 47, 100.5

model = highspy.Highs()
model.silent()
profit, load = SUBSIDY, 0
for city, (gain, weight, wanted, charge) in CITIES.items():
    ship, serve = model.addIntegral(name=f"ship[{city}]"), model.addBinary(name=f"serve[{city}]")
    model.addConstr(ship <= wanted * serve, f"demand[{city}]")
    profit += gain * ship - charge * serve
    load += weight * ship
model.addConstr(load <= CAPACITY, "capacity")
model.setObjective(profit, highspy.ObjSense.kMaximize)

result = acpgnn.solve(model, time_limit=10)
print(result.status, result.objective, result.values["ship[New York]"])
