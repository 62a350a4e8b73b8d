"""Recordings: what is read from files, and its conversion to 16-bit counts."""
