"""Our network on a CPU."""
