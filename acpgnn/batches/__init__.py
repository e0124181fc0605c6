"""Blocks in batches on GPUs. Each GPU has a worker process, which keeps its faults from the run."""
