"""Programs in the event engine: instructions, patch lifetimes, windows and factories."""
