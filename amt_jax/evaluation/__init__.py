"""Metrics, and a model scored on a dataset."""
