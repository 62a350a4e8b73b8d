"""The host side of the sorting methods."""
