"""The window templates of Goodall and Horch. With point features they run on the chip."""

from spikegate._sorter.classic.window.method import WINDOW

__all__ = ["WINDOW"]
