"""Timings beside PyTorch and Basic Pitch. No part of the package."""
