"""Rounds under the paper's rules, which keep few enough in flight for sorted arrays."""
