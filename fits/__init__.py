"""The campaign that times real decoders, and the corpus that it measured."""
