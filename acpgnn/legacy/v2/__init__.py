"""The two small heads of a version 2 checkpoint, for block scores and k, and their training."""
