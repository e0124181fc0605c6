"""Experiments: plan the runs, execute them, and report."""
