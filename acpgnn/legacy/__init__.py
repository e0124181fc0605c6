"""All that only checkpoints, datasets and training configs of earlier versions need.

The modules here are for version 1, and those in `v2` for version 2. Only the two loaders import
them: `gnn.load_policy` and `training.load_task`.
"""
