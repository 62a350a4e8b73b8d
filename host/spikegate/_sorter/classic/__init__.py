"""The sorters of Valenti (1987) and of Goodall and Horch (1992). See docs/classic.md."""
