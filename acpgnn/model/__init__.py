"""The problem, the feasibility rule and its check, and the limits on size."""
