"""The public names for your own models, front ends, methods, datasets and tables."""

from amt_jax.registry import register

__all__ = ["register"]
