"""From a scenario to the arrays of ticks that the engines run."""
