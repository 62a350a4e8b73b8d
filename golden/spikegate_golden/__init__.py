"""Settings, wire format and integer models of the chip. Private: use `spikegate`."""
