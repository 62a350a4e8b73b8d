"""Failures that a user can mend. The command line prints them without a traceback."""


class InputError(ValueError):
    """A file, option or setting cannot be used. The message names the cause and the remedy."""


class ToolError(RuntimeError):
    """A compiler, extra or synthesis tool is missing or failed. The message says what to do."""


def require_range(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise InputError(f"{name} must be from {low} to {high}, not {value}")
