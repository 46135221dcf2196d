"""Holds a platform's kernels to the plain ones, on the CPU."""

import contextlib

import jax
import numpy as np

from amt_jax.kernels.choice import forms_of


def random(*shapes):
    generator = np.random.default_rng(0)
    return [generator.standard_normal(shape, np.float32) for shape in shapes]


def assert_same_as_plain(function, *arguments, tolerance=1e-5, platform=None):
    """Without a `platform`, the forms are chosen as in use."""
    with forms_of(platform) if platform else contextlib.nullcontext():
        tuned = jax.jit(lambda *given: function(*given))(*arguments)  # a new function is traced anew
    with forms_of("plain"):
        plain = jax.jit(lambda *given: function(*given))(*arguments)
    for ours, theirs in zip(jax.tree.leaves(tuned), jax.tree.leaves(plain), strict=True):
        assert ours.dtype == theirs.dtype
        ours, theirs = np.float32(ours), np.float32(theirs)
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * np.abs(theirs).max())
