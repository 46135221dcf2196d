"""The public names for your own models, front ends, methods, datasets and tables."""

from amt_jax.data.recording import Recording
from amt_jax.data.sources.dataset import Dataset
from amt_jax.registry import register

__all__ = ["Dataset", "Recording", "register"]
