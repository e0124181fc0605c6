"""All that only version 1 checkpoints, datasets and training configs need.

Only the two loaders import it: `gnn.load_policy` and `training.load_task`.
"""
