"""What the compiled engines are built from: their state, comparisons, indexing and hashes."""
