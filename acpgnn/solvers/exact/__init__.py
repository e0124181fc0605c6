"""Branch and bound in exact arithmetic. The SCIP that pip installs is built without its own."""
