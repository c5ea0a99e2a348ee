"""Slopes from exact runs on both sides of a design, with common random numbers.

A derivative along the run's critical path is zero for a probability, for a wait that is rounded up
to whole cycles, and for a quantile's bin. It also picks one side of every tie. A difference has
none of these faults, and it runs on whichever engine is fastest for the design.
"""
