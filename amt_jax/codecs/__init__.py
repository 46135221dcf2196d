"""Notes to a model's targets, and its outputs back to notes. NumPy only."""
