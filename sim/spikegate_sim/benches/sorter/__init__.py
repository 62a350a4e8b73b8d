"""Benches of the sorter's blocks."""
