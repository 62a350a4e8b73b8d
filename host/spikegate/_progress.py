"""Progress bars and notices. The library is silent; the command line turns the bars on."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console

log = logging.getLogger("spikegate")
# Markup is off because messages quote users' file and channel names.
console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
_bars_wanted = False


def show_bars() -> None:
    global _bars_wanted
    _bars_wanted = True


@contextmanager
def progress(description: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with each amount of work done."""
    from rich.progress import Progress

    hidden = not (_bars_wanted and console.is_terminal)
    with Progress(console=console, transient=True, disable=hidden, redirect_stdout=False) as bars:
        task = bars.add_task(description, total=total)
        yield lambda amount: bars.advance(task, amount)


@contextmanager
def collect_notices() -> Iterator[list[str]]:
    """Gathers what is logged as a warning meanwhile, for run.json and the report."""
    notices: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            notices.append(record.getMessage())

    collector = Collector(logging.WARNING)
    log.addHandler(collector)
    try:
        yield notices
    finally:
        log.removeHandler(collector)
