"""The stages of a round, in order. Scenarios and engines both name them."""

STAGES = ("readout", "syndrome", "decode", "feedback", "apply")
