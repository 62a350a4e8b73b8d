"""The sections that every sorting method shares, and the measures behind them."""
