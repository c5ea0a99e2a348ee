"""Fitting decoder profiles to a table of timings."""
