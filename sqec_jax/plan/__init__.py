"""From a scenario to its plan, and nothing else."""
