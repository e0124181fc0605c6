"""Labels and losses for the version 1 network: version 1 configs, datasets and checkpoints."""
