"""What a result must say about its inputs: which are inferred, assumed or extrapolated."""
