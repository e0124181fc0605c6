"""Compiled code and its thin wrappers: arrays in, arrays out; no state, clock or process."""
