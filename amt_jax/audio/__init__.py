"""Decoding, and the spectrogram front ends."""
