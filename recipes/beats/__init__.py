"""Trains and scores the beat model of `amt_jax.notation`. docs/sheet-music.md has the commands."""
