"""Benches that put the converter models on the controllers' pins."""
