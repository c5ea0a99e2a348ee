"""The plan: the arrays of ticks that stand between a scenario and the engines."""
