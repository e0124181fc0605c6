"""Labels and losses for the first network: version 1 configs, datasets and checkpoints."""
