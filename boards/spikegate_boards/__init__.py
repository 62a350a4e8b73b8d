"""Boards, clocks and the build flow. Private: use `spikegate build`."""

import warnings

from amaranth.hdl import UnusedElaboratable

# A size is refused by making its gateware, which is then rightly never used.
warnings.filterwarnings("ignore", category=UnusedElaboratable)
