"""The learned policy. `load_policy` stays free of torch, which loads beside the search."""
