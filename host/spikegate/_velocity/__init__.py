"""The host side of the velocity analyser."""
