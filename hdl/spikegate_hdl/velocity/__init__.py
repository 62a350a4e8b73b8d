"""The velocity analyser. Each block is bit-exact with its namesake in `spikegate_golden`."""
