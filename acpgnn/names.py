"""What users choose by name. `--help` lists these, and so this module imports nothing."""

AUTO_METHODS = ("auto", "auto-no-gnn")
BASELINES = ("adaptive-random", "rins", "local-branching", "lb-relax", "lp-guided")
METHOD_NAMES = (
    *AUTO_METHODS, "solver", "lns", "acp", "acp2", "connected", "acp-gnn", "priced", *BASELINES,
)  # fmt: skip
SOLVER_NAMES = ("highs", "scip", "gurobi", "cp-sat")
FAMILIES = (
    "is", "mvc", "maxcut", "sc", "allocation", "auction", "knapsacks", "facility", "network",
    "random_packing", "random_covering", "random_assignment", "random_fixed_charge", "random_flow",
    "random_lot_sizing", "random_partitioning", "random_bin_packing", "random_timetable",
    "random_commitment", "roster", "lots", "agents", "sites", "design", "colouring",
    "item_placement", "load_balancing", "mvc_ba", "is_er", "auction_cats", "sc_balas_ho",
)  # fmt: skip
LOCAL_RAY = "local"
SELECTIONS = ("grow", "sample", "greedy")  # how a policy's logits become a block
