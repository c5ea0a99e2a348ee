"""Real decoders and Stim circuits, made ready to be timed."""
