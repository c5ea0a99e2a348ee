"""What follows from a plan with no run: steady loads, the fullness of batches, runaway limits."""
