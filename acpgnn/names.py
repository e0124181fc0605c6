"""What users choose by name. `--help` lists these, and so this module imports nothing."""

AUTO_METHODS = ("auto", "auto-no-gnn")
METHOD_NAMES = (*AUTO_METHODS, "solver", "lns", "acp", "acp2", "connected", "acp-gnn")
SOLVER_NAMES = ("highs", "scip", "gurobi", "cp-sat")
FAMILIES = (
    "is", "mvc", "maxcut", "sc", "allocation", "auction", "knapsacks", "facility", "network",
    "random_packing", "random_covering", "random_assignment", "random_fixed_charge", "random_flow",
    "item_placement", "load_balancing",
)  # fmt: skip
LOCAL_RAY = "local"
