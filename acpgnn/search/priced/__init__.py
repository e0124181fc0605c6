"""Priced sweeps: the relaxed model, its prices, and a run from soft linking rows to stiff ones."""
