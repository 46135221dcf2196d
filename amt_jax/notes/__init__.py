"""Notes, their files, piano rolls and pictures. NumPy only."""
