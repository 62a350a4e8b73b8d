"""The whole velocity analyser, from samples to events."""

import itertools
import math

from amaranth import Cat, Module
from amaranth.lib import wiring

from spikegate_golden.errors import InputError
from spikegate_golden.velocity.size import STEP_OVERHEAD_CYCLES, VelocitySize
from spikegate_hdl.ports import Block, share_bus
from spikegate_hdl.velocity.beams import Beams
from spikegate_hdl.velocity.centroid import Centroid
from spikegate_hdl.velocity.decimator import Decimator
from spikegate_hdl.velocity.filter import CYCLES_PER_SAMPLE, Filter
from spikegate_hdl.velocity.picker import Picker


class VelocityPipeline(Block):
    """Keeps up with a frame every `cycles_per_frame` cycles, with all the build's beams in use.

    The argument is how many cycles the clock gives for a frame; None sets no limit.
    """

    def __init__(self, size: VelocitySize, cycles_per_frame: int | None = None) -> None:
        super().__init__()
        self._size = size
        step_cycles = {
            f"{size.beams} beams": size.beams * size.channels + STEP_OVERHEAD_CYCLES,
            "filter": CYCLES_PER_SAMPLE * size.channels * size.stride,
            "input": size.channels * size.step_frames,
        }
        limit = max(step_cycles, key=step_cycles.__getitem__)
        self.cycles_per_frame = math.ceil(step_cycles[limit] / size.step_frames)
        if cycles_per_frame is not None and cycles_per_frame < self.cycles_per_frame:
            raise InputError(
                f"velocity on {size.channels} channels needs {self.cycles_per_frame} clock cycles "
                f"for each frame, for its {limit}, and has {cycles_per_frame}; use fewer channels, "
                "a lower rate or a board with a faster clock"
            )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        blocks = [block(self._size) for block in (Decimator, Filter, Beams, Centroid, Picker)]
        for block in blocks:
            m.submodules[type(block).__name__.lower()] = block
        wiring.connect(m, wiring.flipped(self.i), blocks[0].i)
        for source, sink in itertools.pairwise(blocks):
            wiring.connect(m, source.o, sink.i)
        wiring.connect(m, blocks[-1].o, wiring.flipped(self.o))
        share_bus(m, self.bus, *(block.bus for block in blocks))
        m.d.comb += self.idle.eq(Cat(block.idle for block in blocks).all())
        return m
