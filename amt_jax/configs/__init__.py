"""Finding configs, overriding their keys, and the defaults that they share."""

from amt_jax.configs.defaults import defaults
from amt_jax.configs.loading import load

__all__ = ["defaults", "load"]
