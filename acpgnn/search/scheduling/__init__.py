"""Which operator runs next, and when the run ends."""
