"""Recording from a board as it runs."""
