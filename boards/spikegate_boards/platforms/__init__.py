"""The boards. A file here that defines `BOARD` is a name that `spikegate build` takes."""

import importlib
import pkgutil

from spikegate_boards.board import Board
from spikegate_golden.errors import InputError


def board_names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(__path__)]


def board_named(name: str) -> Board:
    if name not in board_names():
        raise InputError(f"there is no board {name!r}; choose from {', '.join(board_names())}")
    return importlib.import_module(f"{__name__}.{name}").BOARD
