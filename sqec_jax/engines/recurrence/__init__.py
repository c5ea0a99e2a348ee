"""The exact simulation as one JAX program: the `scan`, `recurrence` and `certified` modes.

It imports no other engine.
"""
