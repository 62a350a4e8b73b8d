"""What the velocity benches share."""

from typing import Any

import numpy as np
from amaranth import Shape
from amaranth.lib import data
from numpy.typing import ArrayLike

from spikegate_golden.velocity.size import VelocitySize
from spikegate_sim.bench import parameters
from spikegate_sim.benches.drivers import BlockDriver, Traffic


def built_size() -> VelocitySize:
    return VelocitySize.from_words(parameters()["size"])


def payloads(layout: data.StructLayout, **fields: ArrayLike) -> list[int]:
    """Packs arrays that broadcast together, in row-major order."""
    packed = np.zeros((), np.int64)
    for name, field in layout:
        mask = (1 << Shape.cast(field.shape).width) - 1
        packed = packed | (np.asarray(fields[name], np.int64) & mask) << field.offset
    return packed.ravel().tolist()


def last_beam(beams: int) -> np.ndarray:
    return np.arange(beams) == beams - 1


async def run_after_interruption(
    dut: Any, writes: np.ndarray, inputs: list[int], stall: float, cut: int
) -> Traffic:
    """Loads the block, resets it with the first `cut` inputs still inside, then runs them all."""
    driver = BlockDriver(dut)
    await driver.start(writes)
    await driver.run(inputs[:cut], drain=False)
    await driver.reset()
    return await driver.run(inputs, stall)
