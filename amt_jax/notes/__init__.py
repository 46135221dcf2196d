"""The Notes type with its parts, and pictures of it. NumPy only."""
