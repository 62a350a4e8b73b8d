"""The one converter that has arithmetic of its own: the demo signal, and settings that suit it."""
