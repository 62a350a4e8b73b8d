"""Verilator harness, virtual board, chip models and benches. Private: use `spikegate`."""
