"""Automatic music transcription in JAX: audio in, notes out."""
