"""Every sorting method on one recording, side by side."""
