"""Simulated recordings whose spikes are known, and scores against them."""
