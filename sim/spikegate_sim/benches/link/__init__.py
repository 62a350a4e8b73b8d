"""Benches of the link's blocks."""
