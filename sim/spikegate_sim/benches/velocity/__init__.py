"""Benches of the velocity analyser."""
