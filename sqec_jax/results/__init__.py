"""From an engine's outcome to what people read."""
