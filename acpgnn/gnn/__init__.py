"""The learned policy. `opening` stays free of torch, which loads beside the search."""
