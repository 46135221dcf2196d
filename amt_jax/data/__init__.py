"""Datasets, batches, augmentation and synthesis."""
