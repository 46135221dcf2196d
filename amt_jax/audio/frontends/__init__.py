"""Audio to features, in JAX: one module a front end."""
