"""Solve a Pyomo model."""

import pyomo.environ as pyo

import acpgnn.pyomo  # noqa: F401  (it registers the solver)

# A crate's profit and weight, the crates wanted, and the cost of serving the city at all.
CITIES = {"New York": (12, 3, 9, 20), "São Paulo": (17, 5, 7, 35), "St. John's": (7, 2, 8, 9)}
CAPACITY, SUBSIDY = 47, 100.5

model = pyo.ConcreteModel("shipping")
model.ship = pyo.Var(list(CITIES), domain=pyo.NonNegativeIntegers)
model.serve = pyo.Var(list(CITIES), domain=pyo.Binary)
model.demand = pyo.ConstraintList()
profit, load = SUBSIDY, 0
for city, (gain, weight, wanted, charge) in CITIES.items():
    model.demand.add(model.ship[city] <= wanted * model.serve[city])
    profit += gain * model.ship[city] - charge * model.serve[city]
    load += weight * model.ship[city]
model.capacity = pyo.Constraint(expr=load <= CAPACITY)
model.profit = pyo.Objective(expr=profit, sense=pyo.maximize)

results = pyo.SolverFactory("acpgnn").solve(model, timelimit=10)
print(results.solver.termination_condition, pyo.value(model.profit), model.ship["New York"].value)
