"""The default method: `table` says which operators run on a model, and `factory` builds them."""
