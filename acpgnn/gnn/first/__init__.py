"""The first network, which version 1 checkpoints hold, and the parts that go by it."""
