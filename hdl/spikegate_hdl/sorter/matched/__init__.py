"""The matcher and its stages. Bit-exact with `spikegate_golden.sorter.matched`."""
