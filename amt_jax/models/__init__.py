"""Pure Flax modules, one file for each architecture."""
