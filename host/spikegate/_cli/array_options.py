"""The options that describe an electrode array, shared by the velocity commands."""

from typing import Annotated, Literal

import typer

from spikegate_golden.errors import InputError

SpacingOption = Annotated[
    float | None,
    typer.Option("--spacing-mm", metavar="D", help="The distance between neighbouring channels."),
]
PositionsOption = Annotated[
    str | None,
    typer.Option(
        "--positions-mm", metavar="A,B,...", help="For an uneven array: where each channel lies."
    ),
]
RangeOption = Annotated[
    str,
    typer.Option("--range-m-s", metavar="LOW,HIGH", help="The speeds to search, both ways."),
]
WiringOption = Annotated[
    Literal["as-recorded", "bipolar", "tripolar"],
    typer.Option(help="Makes differences of monopolar channels. Give their positions as recorded."),
]


def parse_numbers(flag: str, text: str, count: int | None = None) -> tuple[float, ...]:
    """An option's numbers, with commas between. `count` is 1, 2 for a range, or None for any."""
    try:
        numbers = tuple(float(part) for part in text.split(","))
    except ValueError:
        numbers = ()
    if not numbers or count not in (None, len(numbers)):
        wanted = {None: "numbers with commas between", 1: "one number", 2: "LOW,HIGH"}[count]
        raise InputError(f"{flag} takes {wanted}, not {text!r}")
    return numbers


def parse_positions(text: str | None) -> tuple[float, ...] | None:
    return None if text is None else parse_numbers("--positions-mm", text)
