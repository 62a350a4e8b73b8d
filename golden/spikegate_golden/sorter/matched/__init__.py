"""Whitened template matching: the settings and the integer model. See docs/matched.md."""
