"""Boards, clocks and the build flow. Private: use `spikegate build`."""
