"""Real-time spike sorting and conduction velocity. The names in `__all__` are the public API."""

import importlib
from typing import Any

__version__ = "0.1.0"
