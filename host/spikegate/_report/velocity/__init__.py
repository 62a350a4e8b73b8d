"""The sections that every velocity method shares, and the pages of `contrast` and `spectrum`."""

from spikegate._report.velocity.run import sections

__all__ = ["sections"]
