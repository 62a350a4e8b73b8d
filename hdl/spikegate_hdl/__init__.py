"""Amaranth gateware. Private: other projects take the cores from `spikegate verilog`."""
