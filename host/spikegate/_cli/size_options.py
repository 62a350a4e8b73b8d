"""The options that size a core, which `build` and `verilog` share."""

from typing import Annotated

import typer

DesignOption = Annotated[str, typer.Option(metavar="NAME", help="sorter or velocity.")]
UnitsOption = Annotated[
    int | None, typer.Option(metavar="N", help="Template slots for each channel. [default: 4]")
]
RateOption = Annotated[
    float | None,
    typer.Option(metavar="HZ", help="Samples a second. [default: 30000; velocity: 50000]"),
]
WindowOption = Annotated[
    bool, typer.Option("--window", help="Add the stage for `sort --method window`.")
]
