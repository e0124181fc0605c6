"""The paper's four decisions: starts, partitions, choices and rules for k."""
