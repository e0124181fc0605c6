"""The default method: `table` says which operators run on a model, and `makers` builds them."""
